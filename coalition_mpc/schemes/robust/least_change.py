"""The one quadratic program of this scheme: the least change that brings values within bounds.

    minimize    |y|^2
    subject to  low <= values + M y <= high

Few of its many bounds ever matter, so the solver is given only those that have been passed.
That needs no factorization beforehand, and a new coalition is ready at once.
"""

from typing import NamedTuple

import numpy as np

from coalition_mpc.control.solvers import TOLERANCE, make_solver
from coalition_mpc.model.arrays import Floats, Ints

_PASSED = 1e-10  # of a unit; a smaller excess is rounding
_IMMOVABLE = 1e-9  # units for a unit of y
_NEW_BOUNDS = 40  # the most that are added at once


class Effect(NamedTuple):
    """The matrix M. Its last rows are `tail @ link`, which is not multiplied out."""

    head: Floats
    tail: Floats
    link: Floats

    @classmethod
    def dense(cls, matrix: Floats) -> "Effect":
        """A matrix that has no such rows."""
        return cls(matrix, np.zeros((0, 0)), matrix[:0])

    def of(self, change: Floats) -> Floats:
        """M y."""
        return np.concatenate([self.head.dot(change), self.tail.dot(self.link.dot(change))])

    def rows(self, which: Ints) -> Floats:
        """These rows of M, in ascending order."""
        count = len(self.head)
        in_head, in_tail = which[which < count], which[which >= count] - count
        return np.vstack([self.head[in_head], self.tail[in_tail] @ self.link])


def least_change(
    effect: Effect, values: Floats, bounds: Floats, unit: Floats, solver: str = "daqp"
) -> Floats | None:
    """`values + M y` for the least y, or None if no y keeps `bounds`, of shape (2, values).

    Each value may pass its bounds by `TOLERANCE` times its `unit`.
    """
    low, high = bounds
    moved, taken = values, np.zeros(0, dtype=np.intp)
    while True:
        excess = np.maximum(low - moved, moved - high) / unit
        if not excess[taken].max(initial=0.0) <= TOLERANCE:
            return None
        excess[taken] = 0.0
        passed = np.flatnonzero(excess > _PASSED)
        if not len(passed):
            return moved
        taken = np.union1d(taken, passed[np.argsort(-excess[passed], kind="stable")[:_NEW_BOUNDS]])
        rows = effect.rows(taken)
        sizes = np.linalg.norm(rows, axis=1)
        movable = sizes > _IMMOVABLE * unit[taken]
        if movable.any():
            kept, sizes = taken[movable], sizes[movable]
            room = (bounds[:, kept] - values[kept]) / sizes
            accuracy = min(1.0, float((unit[kept] / sizes).min()))
            change = _solve(solver, rows[movable] / sizes[:, None], room, accuracy)
            if change is None:
                return None
            moved = values + effect.of(change)


def _solve(solver: str, rows: Floats, room: Floats, accuracy: float) -> Floats | None:
    """The solution is a sum of the rows. If they are few, solve for it in their span."""
    if 2 * len(rows) > rows.shape[1]:
        return make_solver(solver, rows, accuracy).solve(*room)
    basis, triangle = np.linalg.qr(rows.T)
    solution = make_solver(solver, triangle.T, accuracy).solve(*room)
    return None if solution is None else basis @ solution
