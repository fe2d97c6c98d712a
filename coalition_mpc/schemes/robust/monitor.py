"""Finds disturbances beyond the declared box, loads that last, and each subsystem's activity."""

import math

import numpy as np

from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import LIMIT_TOLERANCE, System

_MEMORY = 0.9  # per step, of the mean disturbance and of the count of alarms
_LASTING = 2.5  # recent alarms; three in a row make a disturbance a load
_FADING = (6, 25)  # steps; the least and the most time constant of activity
_QUIET = 1e-3  # activity below this is none, which lets a player at rest skip its turn


class RobustMonitor(Monitor):
    """Activity is a share of the limits. It rises at once, and fades slowly."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._box = system.disturbance + LIMIT_TOLERANCE * system.state_scale
        self._sizes = [len(span) for span in system.states]
        # A call for a coalition must outlast the dwell time, or it could go unanswered.
        self._fading = math.exp(-1 / min(max(system.dwell_steps, _FADING[0]), _FADING[1]))
        self._mean: Floats = np.zeros(len(system.initial))
        self._alarms: Floats = np.zeros(len(system.initial))

    def start(self, state: Floats) -> None:
        """Also forget the disturbances that might have become a load."""
        super().start(state)
        self._mean = self._alarms = np.zeros(len(state))

    def observe(self, state: Floats, reported: Floats, keep_load: bool) -> None:
        """Take a step's state, and the activity that leaders last saw."""
        self.disturbance = state - self.prediction
        box = self._box
        self.beyond = np.abs(self.disturbance) > box
        # Holding the peak keeps a cart that swings through its target from looking at rest.
        activity = np.maximum(self._fading * self.activity, reported)
        if np.count_nonzero(self.beyond):
            excess = self.disturbance - np.clip(self.disturbance, -box, box)
            activity = np.maximum(activity, self._activity_of(excess))
        self.activity = np.minimum(activity, 1.0) * (activity > _QUIET)
        self._estimate_load(keep_load)

    def _estimate_load(self, keep: bool) -> None:
        box, firsts = self._box, self._system.first_states
        surprise = self.load + self.disturbance - self._mean
        alarmed = bool(np.count_nonzero(self.beyond))
        if alarmed:  # a first alarm may be a push, which says nothing about the next step
            surprise = np.where(self._alarms < _MEMORY, np.clip(surprise, -box, box), surprise)
        self._mean = self._mean + (1 - _MEMORY) * surprise
        self._alarms = _MEMORY * self._alarms + self.beyond
        if keep or not (alarmed or np.count_nonzero(self.load)):
            return
        lasting = np.logical_or.reduceat(self.beyond & (self._alarms > _LASTING), firsts)
        needed = np.logical_or.reduceat(np.abs(self._mean) > box / 4, firsts)
        load = np.where(np.repeat(lasting, self._sizes), self._mean, self.load)
        self.load = np.where(np.repeat(needed, self._sizes), load, 0.0)

    def _activity_of(self, deviation: Floats) -> Floats:
        shares = (deviation / self._system.state_limits).max(axis=0)
        return np.asarray(np.maximum.reduceat(shares, self._system.first_states))
