"""Turns each reading into what the controllers are told: the state, the loads and the target."""

import numpy as np

from coalition_mpc.agents.plant.actuation import Actuation
from coalition_mpc.agents.plant.setpoints import Setpoints
from coalition_mpc.agents.plant.steps import Sample
from coalition_mpc.agents.plant.targets import Targets
from coalition_mpc.agents.plant.waiting import Waiting
from coalition_mpc.model.arrays import Floats, is_any
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.schemes.selection import scheme_of


class Sampler:
    """It takes values in the rig file's terms, and works in the controllers' coordinates."""

    def __init__(self, system: ControlledSystem, setpoints: Setpoints, free: bool) -> None:
        self._system, self._setpoints, scheme = system, setpoints, scheme_of(system.rig)
        self._targets = Targets(system, setpoints, free) if scheme.has_setpoints else None
        self.monitor, self._waiting = scheme.monitor(system), Waiting(system, free)
        self._state, self._free = system.initial, free

    def retune(self, system: ControlledSystem) -> None:
        """Take the same system with other settings."""
        self.monitor.retune(system)
        self._waiting.retune(system)
        if self._targets is not None:
            self._targets.retune(system)

    def start(self, state: Floats) -> None:
        """Take a reading outside a run. The last inputs are then those of the operating point."""
        self._state = self._system.state_of(state, self._system.declared.operating_input)
        self.monitor.start(np.nan_to_num(self._state, posinf=0.0, neginf=0.0))

    def observe(self, state: Floats, actuation: Actuation, keep_load: bool) -> None:
        """Take a step's reading."""
        self._state = self._system.state_of(state, actuation.applied)
        self.monitor.observe(self._state, actuation.activity, keep_load)

    def tell(self, loads: Floats) -> None:
        """Take the known loads from this step on."""
        self.monitor.tell(self._system.E @ loads)

    def foresee(self, step: int) -> None:
        """Before the start: count the first moves as activity."""
        if self._targets is not None:
            self._targets.foresee(step, self._setpoints, self.monitor)

    def sample(self, step: int, switch_step: int, actuation: Actuation) -> Sample:
        """Of the last reading, before `actuation` has begun the step."""
        monitor, setpoints, target = self.monitor, self._setpoints, None
        if self._targets is not None:
            target = self._targets.update(step, setpoints, monitor, actuation)
        was_recovering = is_any(actuation.recovering)
        waiting = self._waiting.update(step, switch_step, monitor.upset, was_recovering)
        strained = actuation.strained() if self._free else actuation.recovering[:0]
        news = is_any(monitor.upset), bool(np.count_nonzero(monitor.load))
        return Sample(self._state, monitor, setpoints, target, strained, waiting, *news)

    def predict(self, inputs: Floats, last_inputs: Floats) -> None:
        """Take the inputs that were applied."""
        self.monitor.predict(self._state, self._system.input_of(inputs, last_inputs))
