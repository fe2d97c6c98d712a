"""Makes long series short enough to embed, without losing a peak."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coalition_mpc.model.arrays import Ints

_BLOCK_SIZE = 2**20  # values handled at once, which bounds the copies


def bucket_size(rows: int, points: int) -> int:
    """The number of rows per bucket, so that at most about `points` remain. 1 keeps them all."""
    return 1 if rows <= points else -(-2 * rows // points)


def bucket_ends(rows: int, size: int) -> Ints:
    """The rows at which `extremes` are drawn: the first and last of each bucket."""
    starts = np.arange(0, rows, size)
    if size == 1:
        return starts
    return np.column_stack([starts, np.minimum(starts + size, rows) - 1]).ravel()


def extremes(values: NDArray[Any], size: int) -> NDArray[Any]:
    """Reduce every `size` rows to two: each column's minimum and maximum, in their order."""
    if size == 1 or not len(values):
        return values
    rows = size * max(1, _BLOCK_SIZE // (size * max(1, values.shape[1])))
    blocks = [_block_extremes(values[k : k + rows], size) for k in range(0, len(values), rows)]
    return np.concatenate(blocks)


def _block_extremes(values: NDArray[Any], size: int) -> NDArray[Any]:
    padded = np.concatenate([values, values[[-1] * (-len(values) % size)]])
    count, width = len(padded) // size, values.shape[1]
    buckets = padded.reshape(count, size, width)
    missing = np.isnan(buckets)
    least = np.where(missing, np.inf, buckets).argmin(axis=1)
    greatest = np.where(missing, -np.inf, buckets).argmax(axis=1)
    order = np.stack([np.minimum(least, greatest), np.maximum(least, greatest)], axis=1)
    return np.take_along_axis(buckets, order, axis=1).reshape(2 * count, width)
