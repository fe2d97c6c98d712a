"""The emulator's carts on their track: their encoders, their limits and what disturbs them."""

from collections.abc import Callable

import numpy as np

from coalition_mpc.emulator.physics import Carts
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Force, Push, Rig


class Track:
    """Holds the carts still until `release`. `report` gets each event in words."""

    def __init__(self, rig: Rig, friction: float, report: Callable[[str], None]) -> None:
        self._rig, self._carts, self._report = rig, Carts(rig, friction), report
        self._limits = np.array(
            [x for c in rig.carts for x in (c.limits.position, c.limits.velocity)]
        ).T
        self._beyond_limits = np.zeros(2 * len(rig.carts), dtype=bool)
        self._loads = np.zeros(len(rig.carts))
        self.is_released = False

    @property
    def state(self) -> list[float]:
        """Each cart's true position and velocity in turn."""
        state = self._carts.state.copy()
        if not self.is_released:
            state[1::2] = 0.0
        return [float(value) + 0.0 for value in state]  # adding zero turns -0.0 into 0.0

    def encoder_counts(self) -> list[int]:
        """Each cart's encoder count."""
        return [
            round((cart.hardware.sign * position + cart.hardware.zero) / cart.hardware.scale)
            for cart, position in zip(self._rig.carts, self._carts.state[::2].tolist(), strict=True)
        ]

    def release(self) -> None:
        """Let the carts move from now on."""
        self.is_released = True

    def advance(self, duration: float, motor_forces: Floats) -> None:
        """Move on for `duration` seconds, and report each limit that a cart passes."""
        if not self.is_released:
            return
        self._carts.advance(duration, motor_forces + self._loads)
        state = self._carts.state
        beyond = (state < self._limits[0]) | (state > self._limits[1])
        for k in np.flatnonzero(beyond & ~self._beyond_limits).tolist():
            axis = ("position", "velocity")[k % 2]
            self._report(f"{self._rig.names[k // 2]} passes its {axis} limit")
        self._beyond_limits = beyond

    def set_load(self, load: Force) -> None:
        """Put a constant force on a cart, in place of any earlier one."""
        self._loads[self._rig.names.index(load.cart)] = load.force
        self._report(f"a force of {load.force:g} N acts on {load.cart}")

    def push(self, push: Push) -> None:
        """Change a cart's velocity at once."""
        self._carts.state[2 * self._rig.names.index(push.cart) + 1] += push.velocity
        self._report(f"{push.cart} is pushed by {push.velocity:g} m/s")
