"""The linear maps from what a coalition knows or chooses to the values of its plans."""

from typing import NamedTuple, Protocol

import numpy as np

from coalition_mpc.model.arrays import Floats, Ints

LARGEST_MATRIX = 2**19
"""Entries. A larger map is computed stage by stage, which is then the faster way."""


class LinearMap(Protocol):
    """A matrix M, which need not be stored."""

    def of(self, change: Floats) -> Floats:
        """M y."""

    def rows(self, which: Ints) -> Floats:
        """These rows of M, in ascending order."""


class Effect(NamedTuple):
    """A stored `LinearMap`. Its last rows are `tail @ link`, which is not multiplied out."""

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
