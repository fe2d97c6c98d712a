"""Newton's law for each cart over its latest measurements, on which the encoder tests build."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from coalition_mpc.estimation.resolution import resolving_steps
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats, dense_if_small
from coalition_mpc.rigfile.schema import Rig

MODEL_ERROR = 0.3
"""The share by which a mass or a stiffness may be wrong."""


class ForceBalance:
    """Compares measured and modelled accelerations, m/s^2, over a window of two strides.

    The model has three terms: that of the cart's own motion, its neighbours' pull, and its motor.
    """

    def __init__(self, rig: Rig) -> None:
        self._period, self._masses = rig.period, np.array([cart.mass for cart in rig.carts])
        count, stride = len(rig.carts), resolving_steps(rig)
        self.stride = stride
        """The periods between the three positions that give one acceleration."""
        self.acceleration: Floats = np.zeros(count)
        """As measured over the latest window."""
        self.residuals: Floats = np.zeros((2, count))
        """Over the latest window: the unexplained acceleration, and the pull."""
        self.previous_residuals = self.residuals
        """The same a tick earlier, unless that window had a gap or the motors off."""
        # From a state to what each cart's own motion does to it, and then to its neighbours' pull.
        entries = discretize.cart_dynamics(rig)[0][1::2].tocoo()
        rows = np.where(entries.row == entries.col // 2, entries.row, entries.row + count)
        self._passive_terms = dense_if_small(
            sparse.csr_array((entries.data, (rows, entries.col)), (2 * count, 2 * count))
        )
        rising = np.arange(stride) + 0.5
        self._weights = np.concatenate([rising, rising[::-1]]) / stride**2
        self._tick, self._consecutive_ticks = 0, 0
        # Histories, with the newest last.
        self._positions = np.zeros((2 * stride + 1, count))
        self._terms = np.zeros((2 * stride, 3, count))
        self._motors_on = np.zeros(2 * stride)

    @property
    def is_complete(self) -> bool:
        """Whether no tick is missing in the window. If one is, the results are out of date."""
        return self._consecutive_ticks >= 2 * self.stride

    @property
    def stride_time(self) -> float:
        """The length of a stride, s."""
        return self.stride * self._period

    def add(self, tick: int, positions: Floats, forces: Floats, motors_on: bool) -> None:
        """Take the positions at a tick, and the motors' forces in the period before it."""
        was_complete_and_on = self.is_complete and self._motors_on.all()
        self._consecutive_ticks = self._consecutive_ticks + 1 if tick == self._tick + 1 else 0
        self._tick, last = tick, self._positions[-1]
        midway = np.column_stack(
            [(positions + last) / 2, (positions - last) / self._period]
        ).ravel()
        own, pull = (self._passive_terms @ midway).reshape(2, -1)
        _append(self._terms, [own, pull, forces / self._masses])
        _append(self._positions, positions)
        _append(self._motors_on, motors_on)
        if self.is_complete:
            first, middle, _ = self._positions[:: self.stride]
            self.acceleration = (first - 2 * middle + positions) / self.stride_time**2
            terms = np.einsum("t,tkc->kc", self._weights, self._terms)
            latest = np.array([self.acceleration - terms.sum(axis=0), terms[1]])
            self.previous_residuals = self.residuals if was_complete_and_on else latest
            self.residuals = latest

    def earlier_speeds(self) -> Floats:
        """Each cart's mean speed in the first half of the window, m/s."""
        first, middle, _ = self._positions[:: self.stride]
        return np.asarray(np.abs(middle - first) / self.stride_time)

    def terms_while_on(self) -> tuple[Floats, float]:
        """The three terms over the part of the window with the motors on, and its weight."""
        weights = self._weights * self._motors_on
        return np.einsum("t,tkc->kc", weights, self._terms), float(weights.sum())


def _append(history: Floats, newest: ArrayLike) -> None:
    history[:-1] = history[1:]
    history[-1] = newest
