"""Where each cart has been told to go."""

import math
from collections import deque

import numpy as np

from coalition_mpc.errors import InputError
from coalition_mpc.model.phrases import shown, suggestion
from coalition_mpc.model.system import System

_FARTHEST = 1e6  # track lengths; beyond this the arithmetic of the nearest point would suffer


def check_setpoint(system: System, cart: str, position: float) -> None:
    """Refuse a setpoint that means nothing for this system."""
    if not system.rig.carts or not system.robust:
        raise InputError("setpoints need carts under `scheme: robust`")
    if cart not in system.index:
        raise InputError(f"there is no cart named {shown(cart)}; {suggestion(cart, system.names)}")
    if not math.isfinite(position):
        raise InputError(f"the position of {cart} is {position}")


class Setpoints:
    """A motor steers one cart: its own, or the motorless one that was given a setpoint last."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._schedule = deque(sorted(system.rig.setpoints, key=lambda setpoint: setpoint.time))
        self.positions = np.zeros(len(system.names))
        self.tracked = np.array([bool(span and system.rig.carts) for span in system.inputs])

    def ask(self, cart: str, position: float) -> None:
        """Send a cart somewhere. The arrays are replaced, since messages may still hold them."""
        system = self._system
        check_setpoint(system, cart, position)
        i = system.index[cart]
        farthest = _FARTHEST * system.state_scale[2 * i]
        others = np.array(system.drivers) != system.drivers[i]
        self.positions, self.tracked = np.where(others, self.positions, 0.0), self.tracked & others
        self.positions[i], self.tracked[i] = min(max(position, -farthest), farthest), True

    def follow_schedule(self, step: int) -> bool:
        """Apply the rig file's setpoints that are due. Whether there were any."""
        due = False
        while self._schedule and self._system.rig.step_at(self._schedule[0].time) <= step:
            setpoint, due = self._schedule.popleft(), True
            self.ask(setpoint.cart, setpoint.position)
        return due
