"""The values of a large backup plan, computed stage by stage."""

from typing import NamedTuple

import numpy as np

from coalition_mpc.control.response import Response
from coalition_mpc.model.arrays import Floats, Ints


class Ends(NamedTuple):
    """Where a plan begins and ends, per unit of each entry of a vector that is not a later v(j)."""

    first: Floats
    """(x(0), u(0))."""
    start: Floats
    """x(1) - x_s."""
    steady: Floats
    """(x_s, u_s)."""

    def columns(self, which: slice) -> "Ends":
        """For these entries alone."""
        return Ends(*(np.ascontiguousarray(matrix[:, which]) for matrix in self))


class StagedBackup:
    """A `LinearMap` of a vector whose entries at `signal` are v(1) ... v(F-1), if it has those.

    `response` gives the distance from the steady state for j >= 1. The values are the entries
    `picked` of these rows: the first, the steady state, and those for j >= 1.
    """

    def __init__(self, response: Response, picked: Ints, ends: Ends, signal: slice) -> None:
        self._response, self._picked, self._ends, self._signal = response, picked, ends, signal
        self._width = ends.first.shape[1] + signal.stop - signal.start
        self._others = np.delete(np.arange(self._width), signal)

    def of(self, change: Floats) -> Floats:
        """The values."""
        others = change[self._others]
        first, start, steady = (matrix.dot(others) for matrix in self._ends)
        later = self._response.trajectory(start, change[self._signal]) + steady
        return np.concatenate([first, steady, later.ravel()])[self._picked]

    def rows(self, which: Ints) -> Floats:
        """These rows of the matrix."""
        ends, count = self._ends, len(self._ends.first)
        steps, axes = np.divmod(self._picked[which] - 2 * count, count)
        later = np.flatnonzero(steps >= 0)
        others = np.where(steps[:, None] == -2, ends.first[axes], ends.steady[axes])
        others[later] += self._response.loop.free_rows(steps[later], axes[later]) @ ends.start
        rows = np.zeros((len(which), self._width))
        rows[:, self._others] = others
        if self._width > len(self._others):
            rows[later, self._signal] = self._response.rows(steps[later] * count + axes[later])
        return rows
