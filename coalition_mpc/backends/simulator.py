"""The simulated plant."""

from collections import defaultdict

import numpy as np

from coalition_mpc.backends.interface import Backend, Reading
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats, dense_if_small
from coalition_mpc.model.loads import Loads
from coalition_mpc.model.parts import equations_of
from coalition_mpc.model.system import System
from coalition_mpc.schemes.selection import scheme_of


class Simulator(Backend):
    """Steps the whole coupled plant exactly, with the rig file's errors, loads and noise."""

    def __init__(self, system: System) -> None:
        super().__init__()
        rig, settings = system.rig, system.rig.simulation
        self._system, self._noise = system, settings.disturbance
        self._random = np.random.default_rng(settings.seed)
        hold = (
            discretize.exact_hold if settings.physics == "continuous" else scheme_of(rig).discretize
        )
        plant = equations_of(rig, hold, settings.mass_scale, settings.stiffness_scale)
        if rig.carts:  # in this order, to which the paper's runs are reproduced to the digit
            plant = plant._replace(B=plant.E @ discretize.motor_gains(rig))
        self._A, self._B, self._E = map(dense_if_small, plant)
        self.noise = system.noise
        """Half-widths of the box from which the noise is drawn."""
        self.loads = Loads(system, rig.loads)
        self._pushes, self._new_forces = defaultdict(list), defaultdict(list)
        for push in settings.pushes:
            self._pushes[rig.step_at(push.time)].append(push)
        for force in sorted(settings.forces, key=lambda force: force.time):
            self._new_forces[rig.step_at(force.time)].append(force)
        self._forces = np.zeros(system.E.shape[1])
        self._step, self._state = 0, system.initial.copy()
        self._begin_step()

    def read(self) -> Reading:
        """The true state."""
        return Reading(self._state)

    def apply(self, inputs: Floats) -> None:
        """Advance one period."""
        system = self._system
        state = self._A.dot(self._state - system.operating_state) + system.operating_state
        state += self._B.dot(inputs - system.operating_input)
        self.loads.update(self._step)
        if self._new_forces or np.count_nonzero(self.loads.values):
            state += self._E @ (self.loads.values + self._forces)
        if self._noise != "none":
            shares = self._random.uniform(-1, 1, len(state))
            state += self.noise * (np.sign(shares) if self._noise == "worst" else shares)
        self._step, self._state = self._step + 1, state
        self._begin_step()

    def halt(self) -> None:
        """Simulated time stands still unless an input is applied."""

    def add_load(self, subsystem: str, values: Floats) -> None:
        """Let the load act from the next `apply` on."""
        self.loads.send(subsystem, values)

    def limit_noise(self, box: Floats) -> None:
        """If the designs' box is less than the default, so is the noise."""
        self.noise = np.minimum(self.noise, box)

    def _begin_step(self) -> None:
        index = self._system.index
        for push in self._pushes.get(self._step, ()):
            self._state[2 * index[push.cart] + 1] += push.velocity
        for force in self._new_forces.get(self._step, ()):
            self._forces[index[force.cart]] = force.force
