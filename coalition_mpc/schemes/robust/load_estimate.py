"""Estimates the disturbances that last."""

import numpy as np

from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.model.controlled import ControlledSystem

_FORGETTING_FACTOR = 0.9  # per step, of the mean disturbance and of the count of alarms
_LOAD_THRESHOLD = 2.5  # of the count of alarms, which three alarms in a row exceed
_ENDING_STEPS = 3
_DRIFT_STEPS = 20  # time constant of the drift, and the age at which it takes up a load


class LoadEstimate:
    """Filters the residual: what the model and the known loads do not explain.

        mean+   = mean + 0.1 (residual - mean)
        alarms+ = 0.9 alarms + (1 if residual - load is outside the box, else 0)

    A subsystem's load becomes its mean at an alarm that takes the count above 2.5. It becomes zero
    when the mean is within a quarter of the box, or after three alarms in a row that only the load
    has caused. The arrays are replaced, and never changed in place.
    """

    def __init__(self, system: ControlledSystem) -> None:
        self._firsts, self._sizes = system.first_states, [len(span) for span in system.states]
        self.load: Floats = np.zeros(len(system.initial))
        """For the safety filter, which must know of it at once."""
        self.has_load = False
        self.drift = self.load
        """For the target: the mean residual within the box, plus a load that has lasted.

        Feedback answers a passing load for less than a move of the target there and back costs.
        But near a limit, the filter alone would lag behind the load.
        """
        self._mean = self._alarms = self._age = self._needless = self.load

    def update_without_load(self, disturbance: Floats) -> None:
        """Take a residual within the box, while there is no load."""
        self.drift = self.drift + (disturbance - self.drift) / _DRIFT_STEPS
        self._mean = self._mean + (1 - _FORGETTING_FACTOR) * (disturbance - self._mean)
        self._alarms = _FORGETTING_FACTOR * self._alarms

    def update(
        self, disturbance: Floats, box: Floats, beyond: Flags, is_urgent: Flags, keep_load: bool
    ) -> None:
        """Take residual - load, where that is `beyond` the box, and whose load cannot wait."""
        before, residual = self.load, self.load + disturbance
        self._filter(residual, box, beyond)
        if not keep_load:
            self._revise(residual, box, beyond)
        age = np.maximum(self._age + 1, _DRIFT_STEPS * np.repeat(is_urgent, self._sizes))
        self._age = np.where(self.load != 0, age, 0)
        lasting = np.where(self._age >= _DRIFT_STEPS, before, 0.0)
        inside = lasting + np.clip(residual - lasting, -box, box)
        is_young = (self._age > 0) & (self._age < _DRIFT_STEPS)
        is_new = (self._age == _DRIFT_STEPS) | ((self.load != before) & ~is_young)
        self.drift = np.where(is_new, self._mean, self.drift + (inside - self.drift) / _DRIFT_STEPS)

    def _filter(self, residual: Floats, box: Floats, beyond: Flags) -> None:
        innovation = residual - self._mean
        if np.count_nonzero(beyond):  # a first alarm may be a push, which says nothing of the next
            is_first = self._alarms < _FORGETTING_FACTOR
            innovation = np.where(is_first, np.clip(innovation, -box, box), innovation)
        self._mean = self._mean + (1 - _FORGETTING_FACTOR) * innovation
        self._alarms = _FORGETTING_FACTOR * self._alarms + beyond

    def _revise(self, residual: Floats, box: Floats, beyond: Flags) -> None:
        is_needless = self._anywhere(beyond) & ~self._anywhere(np.abs(residual) > box)
        self._needless = np.where(is_needless, self._needless + 1, 0)
        goes_on = self._needless < _ENDING_STEPS
        self._mean, self._alarms = self._mean * goes_on, self._alarms * goes_on
        is_alarming = self._anywhere(beyond & (self._alarms > _LOAD_THRESHOLD))
        load = np.where(is_alarming, self._mean, self.load)
        self.load = np.where(self._anywhere(np.abs(self._mean) > box / 4), load, 0.0)
        self.has_load = bool(self.load.any())

    def _anywhere(self, flags: Flags) -> Flags:
        """Per state: whether any state of its subsystem has the flag."""
        return np.repeat(np.logical_or.reduceat(flags, self._firsts), self._sizes)
