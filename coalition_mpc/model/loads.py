"""The loads of a rig's subsystems, as they change over a run."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from coalition_mpc.errors import InputError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.phrases import quoted, suggestion
from coalition_mpc.rigfile.schema import Load
from coalition_mpc.rigfile.values import LARGEST_NUMBER


def check_load(system: System, name: str, values: Floats) -> None:
    """Refuse loads that mean nothing for this system."""
    if name not in system.index:
        advice = suggestion(name, system.names)
        raise InputError(f"there is no subsystem named {quoted(name)}; {advice}")
    count = len(system.loads[system.index[name]])
    if not count:
        raise InputError(f"{name} has no loads; give it a matrix E")
    if len(values) != count:
        raise InputError(f"expected one value per load of {name} ({count}), found {len(values)}")
    if not (is_finite := np.abs(values) <= LARGEST_NUMBER).all():
        raise InputError(f"a load of {name} is {values[is_finite.argmin()]}")


class Loads:
    """Each subsystem's loads are those of its last entry, scheduled or sent."""

    def __init__(self, system: System, schedule: Iterable[Load]) -> None:
        self._system = system
        self._schedule = deque(sorted(schedule, key=lambda load: load.time))
        self.sent: dict[str, Floats] = {}
        """What the next update will take up."""
        self.values = np.zeros(system.E.shape[1])
        """Replaced, and never changed in place."""

    @property
    def may_change(self) -> bool:
        """Whether an entry has not been taken up."""
        return bool(self._schedule or self.sent)

    def send(self, name: str, values: Floats) -> None:
        """Note a subsystem's checked loads for the next update."""
        self.sent[name] = values

    def update(self, step: int) -> bool:
        """Take up the entries until this step. Return whether a load has changed."""
        system, schedule, due = self._system, self._schedule, {}
        while schedule and system.rig.step_at(schedule[0].time) <= step:
            load = schedule.popleft()
            due[load.subsystem] = np.array(load.values)
        if not (due or self.sent):
            return False
        before, self.values = self.values, self.values.copy()
        for name, values in (due | self.sent).items():
            self.values[system.loads[system.index[name]]] = values
        self.sent.clear()
        return not np.array_equal(before, self.values)
