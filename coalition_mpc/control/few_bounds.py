"""The least change where only a few bounds are active, which needs no solver.

If the active bounds W are known, the values are `values + G[:, W] lam`, where G = M M' and
G[W, W] lam = bound[W] - values[W]. That is the optimum if each lam pushes its value away from its
bound, and no other bound is passed. So a guess of W proves itself.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from coalition_mpc.control.effect import Effect
from coalition_mpc.model.arrays import Floats

PASSED = 1e-10
"""Of a unit; a smaller excess is rounding."""
_MOST_GUESSES = 30
_LEAST_MOVE = 1e-8  # of G[k, k], in units squared
_LEAST_NEW = 1e-4  # of G[k, k]: what the other active bounds leave of it
_MOST_KEPT = 2**17  # numbers


class FewBounds:
    """Keeps the columns of G that it has needed. No answer depends on which those are."""

    def __init__(self, effect: Effect, unit: Floats) -> None:
        self.effect, self.unit = effect, unit
        self._columns: dict[int, Floats] = {}
        self._weights: Floats | None = None

    def solve(self, values: Floats, bounds: Floats) -> Floats | None:
        """The values after the least change. None proves nothing: a solver must then decide.

        Each guess adds the bound that is passed most, or drops one that pulls.
        """
        if self._weights is None:
            self._weights = np.outer([1, -1], 1 / self.unit)
        places, columns, gaps, signs = list[int](), list[Floats](), list[float](), list[int]()
        moved, pulling = values, -1
        for _ in range(_MOST_GUESSES):
            if pulling >= 0:
                del places[pulling], columns[pulling], gaps[pulling], signs[pulling]
            else:
                excess = (bounds - moved) * self._weights
                side, k = divmod(int(excess.argmax()), len(values))
                if excess[side, k] <= PASSED:
                    return moved
                if k in places or (column := self._column(k)) is None:
                    return None
                places.append(k)
                columns.append(column)
                gaps.append(bounds[side, k] - values[k])
                signs.append(1 - 2 * side)
            if len(places) == 1:
                forces = [gaps[0] / columns[0][places[0]]]
                moved = values + forces[0] * columns[0]
            else:
                stacked = np.array(columns)
                factor, solved, status = dposv(stacked.take(places, axis=1), gaps)
                if status or factor[-1, -1] ** 2 < _LEAST_NEW * columns[-1][places[-1]]:
                    return None
                moved, forces = values + solved.dot(stacked), solved.tolist()
            pushes = [force * sign for force, sign in zip(forces, signs, strict=True)]
            pulling = pushes.index(min(pushes)) if min(pushes) < 0 else -1
            if pulling >= 0 and len(places) == 1:
                return None
        return None

    def _column(self, k: int) -> Floats | None:
        """None for a value that can hardly be moved."""
        column = self._columns.get(k)
        if column is None:
            column = self.effect.of(self.effect.rows(np.array([k]))[0])
            if len(self._columns) * len(column) > _MOST_KEPT:
                self._columns = {}
            self._columns[k] = column
        return column if column[k] > _LEAST_MOVE * self.unit[k] ** 2 else None
