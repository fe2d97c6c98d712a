"""A large map with slacks, for a softened problem."""

import numpy as np

from coalition_mpc.control.effect import LinearMap
from coalition_mpc.model.arrays import Floats, Ints


class WithSlacks:
    """A `LinearMap` of y and then `count` slacks s.

    Value i is entry `sources[i]` of M y, plus `factors[i]` times entry `slacks[i]` of s.
    """

    def __init__(
        self, moves: LinearMap, sources: Ints, slacks: Ints, factors: Floats, count: int
    ) -> None:
        self._moves, self._sources = moves, sources
        self._slacks, self._factors, self._count = slacks, factors, count

    def of(self, change: Floats) -> Floats:
        """The values."""
        moved, slacks = self._moves.of(change[: -self._count]), change[-self._count :]
        return np.asarray(moved[self._sources] + self._factors * slacks[self._slacks])

    def rows(self, which: Ints) -> Floats:
        """These rows of the matrix."""
        sources, places = np.unique(self._sources[which], return_inverse=True)
        slacks = np.zeros((len(which), self._count))
        slacks[np.arange(len(which)), self._slacks[which]] = self._factors[which]
        return np.hstack([self._moves.rows(sources)[places], slacks])
