"""The least change where only a few bounds are active, which needs no solver.

If the active bounds W are known, the values are `values + G[:, W] lam`, where G = M M' and
G[W, W] lam = bound[W] - values[W]. That is the optimum if each lam pushes its value away from its
bound, and no other bound is passed. So a guess of W proves itself.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from coalition_mpc.control.effect import LinearMap
from coalition_mpc.model.arrays import Floats

PASSED = 1e-10
"""Of a unit; a smaller excess is rounding."""
_MOST_GUESSES = 16
_LEAST_MOVE = 1e-8  # of G[k, k], in units squared
_LEAST_NEW = 1e-4  # of G[k, k]: what the earlier active bounds leave of it
_MOST_CANCELLED = 1e4  # the sizes of the terms of y over its own; rounding grows by as much
_MOST_KEPT = 2**17  # numbers

Bound = tuple[int, int]
"""The side, 0 for the lower one, and the place of the value."""


class FewBounds:
    """Keeps the columns of G that it has needed. No answer depends on which those are."""

    def __init__(self, effect: LinearMap, unit: Floats) -> None:
        self.effect, self.unit = effect, unit
        self._columns: dict[int, Floats] = {}
        self._weights: Floats | None = None

    def solve(self, values: Floats, bounds: Floats, guess: list[Bound]) -> Floats | None:
        """The values after the least change. None proves nothing: a solver must then decide.

        Each turn drops from `guess` a bound that pulls, or else adds the one that is passed most.
        """
        if self._weights is None:
            self._weights = np.outer([1, -1], 1 / self.unit)
        for _ in range(_MOST_GUESSES):
            moved = values
            if guess:
                if (held := self._held(values, bounds, guess)) is None:
                    break
                moved, pushes = held
                if (weakest := min(pushes)) < 0:
                    del guess[pushes.index(weakest)]
                    continue
            excess = bounds - moved
            excess *= self._weights
            worst = divmod(int(excess.argmax()), len(values))
            if excess.item(worst) <= PASSED:
                return moved
            guess.append(worst)
        guess.clear()
        return None

    def _held(
        self, values: Floats, bounds: Floats, active: list[Bound]
    ) -> tuple[Floats, list[float]] | None:
        """The values with these at their bounds, and how each pushes. None if that is inexact."""
        gaps = [bounds.item(bound) - values.item(bound[1]) for bound in active]
        if len(active) == 1:
            (side, k), column = active[0], self._column(active[0][1])
            if not column.item(k):
                return None
            force = gaps[0] / column.item(k)
            return values + force * column, [-force if side else force]
        places = [k for _, k in active]
        columns = np.array([self._column(k) for k in places])
        factor, forces, status = dposv(gram := columns.take(places, axis=1), gaps)
        lams, size, square = forces.tolist(), 0.0, 0.0
        for j, (lam, gap) in enumerate(zip(lams, gaps, strict=True)):
            if status or not factor.item(j, j) ** 2 > _LEAST_NEW * gram.item(j, j):
                return None
            size, square = size + abs(lam) * gram.item(j, j) ** 0.5, square + lam * gap
        if not size <= _MOST_CANCELLED * max(square, 0.0) ** 0.5:  # `square` is |y|^2
            return None
        signed = zip(lams, active, strict=True)
        return values + forces.dot(columns), [-lam if side else lam for lam, (side, _) in signed]

    def _column(self, k: int) -> Floats:
        """That of a value which can hardly be moved is 0, and so fails every guess."""
        column = self._columns.get(k)
        if column is None:
            column = self.effect.of(self.effect.rows(np.array([k]))[0])
            column *= column[k] > _LEAST_MOVE * self.unit[k] ** 2
            if len(self._columns) * len(column) > _MOST_KEPT:
                self._columns = {}
            self._columns[k] = column
        return column
