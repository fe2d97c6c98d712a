"""The recent readings of one joint, and the position that they alone give for a nearby moment."""

import math
from collections import deque
from typing import NamedTuple

_KEPT = 64  # readings


class Sample(NamedTuple):
    """One reading, m, with its stamp, s."""

    stamp: float
    position: float


class JointHistory:
    """Uses no model of the rig, so a joint whose reading does not change never seems to move."""

    def __init__(self, encoder_step: float, period: float) -> None:
        self._encoder_step, self._period = encoder_step, period
        self._samples: deque[Sample] = deque(maxlen=_KEPT)

    def add(self, sample: Sample) -> None:
        """Take a reading that is newer than the others."""
        if math.isfinite(sample.position):
            self._samples.append(sample)

    def clear(self) -> None:
        """Forget the readings, because the next ones are stamped by another clock."""
        self._samples.clear()

    def position_after(self, age: float) -> float:
        """The position `age` seconds after the newest reading, on a parabola through three.

        It is the newest reading itself if there are too few, or if the joint is at rest.
        """
        # Readings that lie closer together than the step ahead would magnify their rounding.
        samples = self._spaced(max(0.8 * abs(age), self._period / 10))
        if len(samples) < 3:
            return samples[0].position
        new, middle, old = samples
        if abs(new.position - middle.position) < 1.5 * self._encoder_step:
            return new.position
        velocity, earlier_velocity = _slope(middle, new), _slope(old, middle)
        curvature = (velocity - earlier_velocity) / (new.stamp - old.stamp)
        return new.position + age * (velocity + curvature * (age + new.stamp - middle.stamp))

    def _spaced(self, spacing: float) -> list[Sample]:
        """Up to three readings, newest first, that lie at least `spacing` seconds apart."""
        chosen: list[Sample] = []
        for sample in reversed(self._samples):
            if not chosen or chosen[-1].stamp - sample.stamp >= spacing:
                chosen.append(sample)
                if len(chosen) == 3:
                    break
        return chosen


def _slope(earlier: Sample, later: Sample) -> float:
    return (later.position - earlier.position) / (later.stamp - earlier.stamp)
