"""The one test of samples against the limits, so that the plant and its record agree."""

import numpy as np

from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats, is_any
from coalition_mpc.model.system import System

_TIMING_ERROR = 0.1  # of a period, between two measurements


class BreachDetector:
    """Judges a real rig's measurements first: its estimate looks ahead, and may be back inside."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._previous: Floats = np.zeros(0)
        self._encoder_steps = discretize.encoder_steps(system.rig)

    def describe(self, state: Floats, measurement: Floats, follows_last: bool) -> str:
        """The first limit that a sample has passed, in words, or "".

        `follows_last` says that the sample was taken one period after the one before.
        """
        previous, self._previous = self._previous, measurement
        if len(measurement) and len(measurement) == len(self._encoder_steps):
            breach = self._past_a_limit(0, measurement, measurement)
            if not breach and follows_last and len(previous) == len(measurement):
                breach = self._too_fast(measurement - previous)
            if breach:
                return breach
        beyond = self._system.beyond_limits(state)
        if not is_any(beyond):
            return ""
        k = int(beyond.argmax())
        return self._system.describe_limit(k, state[k])

    def _too_fast(self, travel: Floats) -> str:
        """A mean velocity beyond the limit proves that the true one has been beyond it."""
        period = self._system.rig.period
        certain_travel = travel - np.clip(travel, -self._encoder_steps, self._encoder_steps)
        return self._past_a_limit(
            1, certain_travel / (period * (1 + _TIMING_ERROR)), travel / period
        )

    def _past_a_limit(self, axis: int, judged: Floats, reported: Floats) -> str:
        """`axis` is 0 for the carts' positions, and 1 for their velocities. NaN is not past."""
        low, high = self._system.state_limits[:, axis::2]
        past = (judged < low) | (judged > high)
        if not is_any(past):
            return ""
        cart = int(past.argmax())
        return self._system.describe_limit(2 * cart + axis, reported[cart])
