"""Finds disturbances beyond the declared box, loads that last, and each subsystem's activity."""

import math

import numpy as np

from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Floats, is_any
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.schemes.robust.load_estimate import LoadEstimate
from coalition_mpc.schemes.robust.spreading import Spreading

_DECAY_STEPS = (6, 25)  # steps; the least and the most time constant of activity
# The target takes up a load at once if its subsystem is this far from:
_URGENT_ACTIVITY = 0.35  # its target
_URGENT_SHARE = 0.5  # the operating point
_SMALLEST_ACTIVITY = 1e-3  # less counts as 0, which lets a player at rest skip its turn


class RobustMonitor(Monitor):
    """Activity is a share of the extent, where the paper uses |x_i|.

        activity+ = min(1, max(decay * activity, reported, excess))

    `reported` comes from the leader. `excess` is the part of the disturbance that lies outside the
    declared box, as a share of the extent, and spread along the links.
    """

    def __init__(self, system: ControlledSystem) -> None:
        super().__init__(system)
        self._box = system.tolerated(self.box)
        self._spreading = Spreading(system)
        self._estimate = LoadEstimate(system)
        self.retune(system)

    def retune(self, system: ControlledSystem) -> None:
        """Activity must outlast the dwell time, or it could be gone before a switch is allowed."""
        super().retune(system)
        self._decay = math.exp(-1 / min(max(system.dwell_steps, _DECAY_STEPS[0]), _DECAY_STEPS[1]))

    def start(self, state: Floats) -> None:
        """Also forget the disturbances that might have become a load."""
        super().start(state)
        self._estimate = LoadEstimate(self._system)

    def allow(self, box: Floats) -> None:
        """Disturbances are compared with it from now on."""
        super().allow(box)
        self._box = self._system.tolerated(box)

    def observe(self, state: Floats, reported: Floats, keep_load: bool) -> None:
        """Take a step's state, and the activity that the leaders last reported."""
        self.disturbance = state - self.prediction
        if not self._system.is_as_declared:  # a device may reduce an input by itself: no load
            self.disturbance[self._system.is_last_input] = 0.0
        box, estimate, before = self._box, self._estimate, self._estimate.load
        self.upset = self.beyond = np.abs(self.disturbance) > box
        is_alarmed = is_any(self.beyond)
        if is_alarmed or np.count_nonzero(reported) or np.count_nonzero(self.activity):
            self._follow_activity(reported, is_alarmed)
        if is_alarmed or estimate.has_load:
            is_urgent = reported > _URGENT_ACTIVITY
            if is_alarmed:
                is_urgent |= self._shares(state) > _URGENT_SHARE
            estimate.update(self.disturbance, box, self.beyond, is_urgent, keep_load)
        else:
            estimate.update_without_load(self.disturbance)
        self.drift = self.known + estimate.drift
        if estimate.load is not before:
            self.upset = self.beyond | (estimate.load != before)
            self.load = self.known + estimate.load

    def _follow_activity(self, reported: Floats, is_alarmed: bool) -> None:
        """Holding the peak keeps a cart that swings through its target from looking at rest."""
        activity = self._decay * self.activity
        if np.count_nonzero(reported):
            activity = np.maximum(activity, self._spreading.of(reported))
        if is_alarmed:
            inside = np.clip(self.disturbance, -self._box, self._box)
            activity = np.maximum(activity, self._activity_of(self.disturbance - inside))
        self.activity = np.where(activity > _SMALLEST_ACTIVITY, np.minimum(activity, 1.0), 0.0)

    def _activity_of(self, deviation: Floats) -> Floats:
        return self._spreading.of_sudden(self._shares(deviation))

    def _shares(self, deviation: Floats) -> Floats:
        shares = (deviation / self._system.state_extent).max(axis=0)
        return np.maximum.reduceat(shares, self._system.first_states)
