"""Where each cart has been told to go."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from coalition_mpc.errors import InputError
from coalition_mpc.model.system import System
from coalition_mpc.partition import Partition
from coalition_mpc.phrases import quoted, suggestion
from coalition_mpc.rigfile.schema import Setpoint
from coalition_mpc.schemes.selection import scheme_of

_FARTHEST = 1e6  # track lengths; beyond this the arithmetic of the nearest point would suffer
_MOVES_SHOWN = 20


def check_setpoint(system: System, cart: str, position: float) -> None:
    """Refuse a setpoint that means nothing for this system."""
    if not system.rig.carts or not scheme_of(system.rig).has_setpoints:
        raise InputError("setpoints need carts under `scheme: robust`")
    if cart not in system.index:
        raise InputError(f"there is no cart named {quoted(cart)}; {suggestion(cart, system.names)}")
    if not math.isfinite(position):
        raise InputError(f"the position of {cart} is {position}")


class Setpoints:
    """A motor steers one cart: its own, or the motorless one that was given a setpoint last."""

    def __init__(self, system: System, fixed: Partition | None = None) -> None:
        self._system = system
        self._drivers = np.array(system.drivers_within(fixed) if fixed else system.drivers)
        self._schedule = deque(sorted(system.rig.setpoints, key=lambda setpoint: setpoint.time))
        self._asked: dict[str, float] = {}
        self.positions = np.zeros(len(system.names))
        self.tracked = np.array([bool(span and system.rig.carts) for span in system.inputs])

    def ask(self, cart: str, position: float) -> None:
        """Note a setpoint for the next update."""
        check_setpoint(self._system, cart, position)
        self._asked.pop(cart, None)  # the order decides which cart a shared motor steers
        self._asked[cart] = position

    def describe_moves(self, step: int) -> list[str]:
        """Where the carts will go if the rig starts at `step`, in words."""
        rig, names = self._system.rig, self._system.names
        at_once = {names[i]: float(self.positions[i]) for i in np.flatnonzero(self.positions)}
        later = []
        for setpoint in self._schedule:
            wait = (rig.step_at(setpoint.time) - step) * rig.period
            if wait > 0:
                later.append(f"{wait:g} s later, {setpoint.cart} goes to {setpoint.position:g} m")
            else:
                at_once[setpoint.cart] = setpoint.position
        moves = [f"{cart} goes to {to:g} m" for cart, to in (at_once | self._asked).items() if to]
        rest = "every other cart goes to 0 m" if moves else "every cart goes to 0 m"
        if len(later) > _MOVES_SHOWN:
            later[_MOVES_SHOWN:] = [f"{len(later) - _MOVES_SHOWN} more moves follow"]
        return [f"once armed, {', '.join([*moves, rest])}", *later]

    def due_by(self, step: int) -> Iterator[Setpoint]:
        """The rig file's setpoints that have not been taken up, until this step."""
        return takewhile(lambda due: self._system.rig.step_at(due.time) <= step, self._schedule)

    def update(self, step: int) -> None:
        """Take up what was asked, and what the rig file has for this step.

        The arrays are replaced, since messages may still hold them.
        """
        system, due = self._system, [(due.cart, due.position) for due in self.due_by(step)]
        for _ in due:
            self._schedule.popleft()
        for cart, position in [*due, *self._asked.items()]:
            i = system.index[cart]
            farthest, others = (
                _FARTHEST * system.state_scale[2 * i],
                self._drivers != self._drivers[i],
            )
            self.positions = np.where(others, self.positions, 0.0)
            self.tracked = self.tracked & others
            self.positions[i], self.tracked[i] = min(max(position, -farthest), farthest), True
        self._asked.clear()
