"""Turns sampled positions into the terms of Newton's law, without differentiating noise.

The law holds for the mean of each term under a smooth window. Integration by parts moves the
derivatives from the positions onto the window (the method of modulating functions).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coalition_mpc.agents import messages as m
from coalition_mpc.backends.serial.hold_ups import BUSY_ADVICE
from coalition_mpc.estimation.resolution import resolving_steps
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig

_WIDTH = 10  # times `resolving_steps`
_HARMONICS = np.array([-1.5, 0.6, -0.1])  # of sin^6, whose mean is made 1
_FREQUENCIES = 2 * math.pi * np.arange(1, 4)
_HOST_TO_BLAME = 0.2  # of the gaps; a busy machine also makes samples late


@dataclass
class Gaps:
    """Counts why a real rig's motion is not known in every period."""

    hold_ups: int = 0
    """How often ticks were skipped, or a deadline was missed."""
    lost_periods: int = 0
    """The periods that those cost."""
    late_samples: int = 0
    """Measurements that were missing although the plant was on time."""

    def explain(self, period: float) -> str:
        """The cause of the gaps, with advice, or "" if there are none."""
        if self.hold_ups > _HOST_TO_BLAME * (self.hold_ups + self.late_samples):
            times = "once" if self.hold_ups == 1 else f"{self.hold_ups} times"
            return (
                f"the plant was held up {times}, for {self.lost_periods * period:.3g} s in all, "
                f"most likely by a busy machine. {BUSY_ADVICE}"
            )
        if not self.late_samples:
            return ""
        return (
            f"the line delivered {self.late_samples} of the measurements late or not at all, "
            "while the plant was on time. Check the cable and the adapter, or lengthen the period"
        )


@dataclass(frozen=True, eq=False)
class Motion:
    """A row for each period and a column for each cart. NaN where nothing is known."""

    rig: Rig
    real: bool
    positions: Floats
    """The measured positions, m."""
    forces: Floats
    """The commanded forces, N. On a real rig they begin a period and the dead time later."""
    gaps: str = ""
    """Why some periods are unknown, with advice."""


def motion_of(rig: Rig, real: bool, states: Iterable[m.State]) -> Motion:
    """The motion in a run's states. Nothing is assumed across a gap or a missed deadline."""
    count, gains = len(rig.carts), discretize.motor_gains(rig).toarray()
    unknown, rows, last = np.full(2 * count, np.nan), [], None
    gaps = Gaps()
    for state in states:
        if state.phase != m.RUNNING or (last is not None and state.step <= last):
            continue
        skipped = 0 if last is None else state.step - last - 1
        if skipped:
            rows.append(unknown)
        last, positions = state.step, state.measurement if real else state.state[::2]
        well_formed = len(positions) == count and len(state.input) == gains.shape[1]
        timely = well_formed and not (real and state.missed)
        rows.append(np.concatenate([positions, gains @ state.input]) if timely else unknown)
        if skipped or state.missed:
            gaps.hold_ups += 1
            gaps.lost_periods += skipped + state.missed
        elif np.isnan(positions).any():
            gaps.late_samples += 1
    table = np.array(rows).reshape(-1, 2 * count)
    table[~(np.abs(table) < 1e30)] = np.nan
    return Motion(
        rig, real, table[:, :count], table[:, count:], gaps.explain(rig.period) if real else ""
    )


class Windows:
    """Each array has a row for each window and a column for each cart."""

    def __init__(self, motion: Motion) -> None:
        rig, self._motion = motion.rig, motion
        stride = resolving_steps(rig) if motion.real else 1
        self.width = width = _WIDTH * stride
        """The length of a window, in periods."""
        declared = rig.hardware.delay / rig.period
        self.delays: Floats = np.zeros(1)
        """The dead times worth trying, in periods."""
        if motion.real:
            self.delays = np.arange(max(round(10 * declared) - 30, 0), 10 * declared + 30.5) / 10
        self._command_lag = 1 if motion.real else 0  # a bridge holds a command until the next tick
        self._before = math.ceil(self.delays[-1]) + self._command_lag
        angles, span = np.outer(np.arange(width + 1) / width, _FREQUENCIES), width * rig.period
        second_derivative = -np.cos(angles) @ (_HARMONICS * _FREQUENCIES**2) / span**2 / width
        positions = motion.positions
        self.position = self._mean(positions, (1 + np.cos(angles) @ _HARMONICS) / width)
        self.velocity = self._mean(
            positions, np.sin(angles) @ (_HARMONICS * _FREQUENCIES) / span / width
        )
        self.acceleration = self._mean(positions, second_derivative)
        self.noise_gain = float(np.linalg.norm(second_derivative))
        """The acceleration that a unit of white noise in the positions appears as."""
        rows = np.arange(len(positions))
        ahead = positions[np.minimum(rows + 1 + stride // 2, len(rows) - 1)]
        direction = np.sign(ahead - positions[np.maximum(rows - stride // 2, 0)])
        shares = np.append(np.diff(self._share(np.arange(width + 1.0))), 0.0)
        self.direction = self._mean(direction, shares)
        """The mean sign of the velocity."""
        self.moving = self._mean(np.abs(direction), shares)
        """The share of the time in which the cart moves."""
        terms = self.acceleration + self.direction + self.force(0.0)
        self.complete = ~np.isnan(terms).any(axis=1)
        """Which windows have every position and every force."""

    def force(self, delay: float) -> Floats:
        """The motors' force if it comes after a dead time of `delay` periods."""
        edges = np.arange(-self._before, self.width + 2) + self._command_lag + delay
        return self._mean(self._motion.forces, np.diff(self._share(edges)))

    def _share(self, periods: Floats) -> Floats:
        """The part of a window's weight that lies before these moments."""
        along = np.clip(periods / self.width, 0, 1)
        return np.asarray(
            along + np.sin(np.outer(along, _FREQUENCIES)) @ (_HARMONICS / _FREQUENCIES)
        )

    def _mean(self, values: Floats, weights: Floats) -> Floats:
        """`weights` end with the window, and may begin before it."""
        values = values[self._before + self.width + 1 - len(weights) :]
        if len(values) < len(weights):
            return np.zeros((0, values.shape[1]))
        return np.asarray(sliding_window_view(values, len(weights), axis=0) @ weights)
