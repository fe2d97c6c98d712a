"""Compares each state with its prediction: disturbances, lasting loads and activity."""

import math

import numpy as np

from coalition_mpc.model.arrays import Floats, dense_if_small
from coalition_mpc.model.system import LIMIT_TOLERANCE, System

_MEMORY = 0.9  # per step, of the mean disturbance and of the count of alarms
_LASTING = 2.5  # recent alarms; three in a row make a disturbance a load
_FADING = (6, 25)  # steps; the least and the most time constant of activity
_QUIET = 1e-3  # activity below this is none, which lets a player at rest skip its turn


class Monitor:
    """Its arrays are replaced and never changed, since messages hold them."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._A, self._B = dense_if_small(system.A), dense_if_small(system.B)
        size = len(system.initial)
        self._box = system.disturbance + LIMIT_TOLERANCE * system.state_scale
        self._sizes = [len(span) for span in system.states]
        # A call for a coalition must outlast the dwell time, or it could go unanswered.
        self._fading = math.exp(-1 / min(max(system.dwell_steps, _FADING[0]), _FADING[1]))
        self._mean: Floats = np.zeros(size)
        self._alarms: Floats = np.zeros(size)
        self.prediction: Floats = np.zeros(size)
        self.disturbance: Floats = np.zeros(size)
        """The state minus its prediction."""
        self.beyond = np.zeros(size, dtype=bool)
        """Which states that took out of the declared box."""
        self.load: Floats = np.zeros(size)
        """A disturbance beyond the box that has lasted. The box is taken to lie around it."""
        self.activity: Floats = np.zeros(len(system.names))
        """Each subsystem's side of the coupling weights."""

    def start(self, state: Floats) -> None:
        """Take a state that nothing predicted, and forget the loads from before a stop."""
        self.prediction = state
        self.disturbance = self.load = self._mean = self._alarms = np.zeros(len(state))
        self.beyond = np.zeros(len(state), dtype=bool)
        self.activity = self._shares(state) if self._system.robust else self._norms(state)

    def observe(self, state: Floats, reported: Floats, keep_load: bool) -> None:
        """Take a step's state, and the activity that leaders last saw."""
        self.disturbance = state - self.prediction
        if not self._system.robust:
            self.activity = self._norms(state)
            return
        box = self._box
        self.beyond = np.abs(self.disturbance) > box
        # Holding the peak keeps a cart that swings through its target from looking at rest.
        activity = np.maximum(self._fading * self.activity, reported)
        if np.count_nonzero(self.beyond):
            excess = self.disturbance - np.clip(self.disturbance, -box, box)
            activity = np.maximum(activity, self._shares(excess))
        self.activity = np.minimum(activity, 1.0) * (activity > _QUIET)
        self._follow_load(keep_load)

    def predict(self, state: Floats, inputs: Floats) -> None:
        """Work out the next state."""
        self.prediction = self._A @ state + self._B @ inputs + self.load

    def _follow_load(self, keep: bool) -> None:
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

    def _shares(self, change: Floats) -> Floats:
        shares = (change / self._system.state_limits).max(axis=0)
        return np.asarray(np.maximum.reduceat(shares, self._system.first_states))

    def _norms(self, state: Floats) -> Floats:
        return np.asarray(np.sqrt(np.add.reduceat(state**2, self._system.first_states)))
