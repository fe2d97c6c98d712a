"""Finds a cart whose reading no longer changes, although the cart should move."""

import numpy as np

from coalition_mpc.estimation.force_balance import ForceBalance
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig

_SPRING_ERROR = 0.3  # of the neighbours' pull
_CONFIRMING_STRIDES = 2  # for which a changed force must have had no effect


class FrozenEncoderDetector:
    """`threshold` is the least unexplained acceleration of each cart that counts, m/s^2."""

    def __init__(self, rig: Rig, threshold: Floats) -> None:
        self._rig, self._threshold = rig, threshold
        count = len(rig.carts)
        self._last_reading: Floats = np.zeros(count)
        self._unchanged_ticks = np.zeros(count, dtype=int)
        self._suspect_ticks = np.zeros(count, dtype=int)
        self._residuals_when_moving = np.zeros((2, count))

    def note_reading(self, raw: Floats) -> None:
        """Count for how long each encoder has given exactly the same reading."""
        self._unchanged_ticks = np.where(raw == self._last_reading, self._unchanged_ticks + 1, 0)
        self._last_reading = raw

    def reset(self, balance: ForceBalance) -> None:
        """Drop the evidence, while the motors are off."""
        self._residuals_when_moving = balance.residuals[-1].copy()
        self._suspect_ticks[:] = 0

    def inspect(self, balance: ForceBalance) -> str:
        """Returns a message that names a frozen measurement, or "" if there is none."""
        return self._find_sudden_stop(balance) or self._find_force_without_effect(balance)

    def _find_sudden_stop(self, balance: ForceBalance) -> str:
        """Hardly any push takes a cart from speed to the very same count."""
        speeds = balance.earlier_speeds()
        braking = np.minimum(speeds / balance.stride_time, np.abs(balance.residuals[-1, 0]))
        stopped = (self._unchanged_ticks == balance.stride) & (braking > 2 * self._threshold)
        if not stopped.any():
            return ""
        i = int(stopped.argmax())
        return self._message(i, f"it stopped dead from {speeds[i]:.2g} m/s")

    def _find_force_without_effect(self, balance: ForceBalance) -> str:
        """A steady load can keep a cart still for ever, but not against a force that changes."""
        still = self._unchanged_ticks >= 2 * balance.stride
        reference = np.where(still, self._residuals_when_moving, balance.residuals[1])
        self._residuals_when_moving = reference
        change, pull_change = np.abs(balance.residuals[-1] - reference)
        suspect = still & (change > self._threshold + _SPRING_ERROR * pull_change)
        self._suspect_ticks = np.where(suspect, self._suspect_ticks + 1, 0)
        i = int(self._suspect_ticks.argmax())
        if self._suspect_ticks[i] < _CONFIRMING_STRIDES * balance.stride:
            return ""
        force = change[i] * self._rig.carts[i].mass
        return self._message(i, f"the force on it has changed by {force:.2g} N to no effect")

    def _message(self, i: int, evidence: str) -> str:
        return (
            f"the measurement of {self._rig.names[i]} is frozen: {evidence}. Its encoder is "
            "unplugged, its motor has no power, or it is jammed"
        )
