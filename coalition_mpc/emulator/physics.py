"""The emulator's carts: continuous in time, with friction that can hold them still."""

import math

import numpy as np

from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig

_STEP_ANGLE = 0.1  # rad of the fastest motion in one step of the integration
_FRICTION_STEP = 1e-3  # s; a cart sticks or slips only between steps


class Carts:
    """The rig file's true plant, with `coulomb` newtons of dry friction on each cart."""

    def __init__(self, rig: Rig, coulomb: float = 0.0) -> None:
        truth = rig.simulation
        a, per_force = discretize.cart_dynamics(rig, truth.mass_scale, truth.stiffness_scale)
        self._a, self._per_force = a.toarray(), per_force.toarray()
        self._dry_friction = coulomb * self._per_force[1::2].diagonal()
        fastest = max(np.abs(np.linalg.eigvals(self._a)).max(), 1.0)
        self._longest_step = min(_STEP_ANGLE / fastest, _FRICTION_STEP if coulomb else math.inf)
        self.state: Floats = np.ravel([(c.initial.position, c.initial.velocity) for c in rig.carts])
        """Each cart's position and velocity in turn."""

    def advance(self, duration: float, forces: Floats) -> None:
        """Move on for `duration` seconds under a constant force on each cart."""
        steps = math.ceil(duration / self._longest_step)
        forcing = self._per_force @ forces
        for _ in range(steps):
            self._step(duration / steps, forcing)

    def _step(self, duration: float, forcing: Floats) -> None:
        state, free = self.state, np.ones(len(self.state))
        rate = self._a @ state + forcing
        direction = np.sign(np.where(state[1::2] == 0, rate[1::2], state[1::2]))
        if self._dry_friction.any():
            free[1::2] = (state[1::2] != 0) | (np.abs(rate[1::2]) > self._dry_friction)
            rate[1::2] -= direction * self._dry_friction
        term = free * rate * duration
        state = state + term
        for order in range(2, 6):  # the Taylor series of the exact solution
            term = free * (self._a @ term) * (duration / order)
            state += term
        state[1::2][(state[1::2] * direction < 0) & (self._dry_friction > 0)] = 0.0
        self.state = state
