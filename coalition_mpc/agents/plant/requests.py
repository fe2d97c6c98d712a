"""What the rig file and the user ask of a run: its setpoints and its known loads."""

from collections.abc import Iterator

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.events import EventFilter, Finding
from coalition_mpc.agents.plant.setpoints import Setpoints, output_of
from coalition_mpc.agents.validation import DropCounts
from coalition_mpc.backends.interface import Backend
from coalition_mpc.errors import InputError
from coalition_mpc.model.loads import Loads, check_load
from coalition_mpc.model.system import System
from coalition_mpc.partition import Partition
from coalition_mpc.schemes.selection import scheme_of


def check_request(system: System, request: m.Request) -> None:
    """Raise `InputError` for a request that means nothing for this system."""
    if not isinstance(request, m.Load):
        output_of(system, request)
    elif not scheme_of(system.rig).has_setpoints:
        raise InputError("known loads need `scheme: robust`")
    else:
        check_load(system, request.subsystem, request.values)


class Requests:
    """A request takes effect at the next step. A simulated plant feels the loads that are sent."""

    def __init__(
        self, system: System, fixed: Partition | None, backend: Backend, events: EventFilter
    ) -> None:
        self._system, self._backend, self._filter = system, backend, events
        self.setpoints = Setpoints(system, fixed)
        self.loads = Loads(system, (load for load in system.rig.loads if load.known))

    def take(self, request: m.Request, step: int, dropped: DropCounts) -> Iterator[Finding]:
        """Note a request, or refuse it."""
        try:
            check_request(self._system, request)
        except InputError as error:
            dropped["malformed"] += 1
            kind = "load" if isinstance(request, m.Load) else "setpoint"
            return self._filter.refusal(step, kind, str(error))
        if isinstance(request, m.Load):
            self.loads.send(request.subsystem, request.values)
            return self._filter.load(step, request.subsystem, request.values)
        output, value = output_of(self._system, request)
        self.setpoints.ask(output, value)
        return self._filter.setpoint(step, output, value)

    def update_loads(self, step: int) -> bool:
        """Take up the loads of this step. Return whether a known one has changed."""
        if not self.loads.may_change:
            return False
        for name, values in self.loads.sent.items():
            self._backend.add_load(name, values)
        if has_changed := self.loads.update(step):
            self._backend.expect_loads(self.loads.values)
        return has_changed
