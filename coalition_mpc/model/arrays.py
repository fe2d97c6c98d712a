"""The array types, and small functions of arrays."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

LARGEST_EIGENPROBLEM = 600
"""The most rows for which a spectral radius is reported."""
_LARGEST_DENSE = 128  # rows; up to here a dense product is the faster


def spans(sizes: Iterable[int]) -> tuple[range, ...]:
    """Where parts of these sizes lie, if they are stacked."""
    return tuple(range(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0)))


def owners(parts: Iterable[range]) -> Ints:
    """Per entry of stacked parts: the number of its part."""
    return np.array([i for i, span in enumerate(parts) for _ in span], dtype=np.intp)


def nearer_limit(limits: Floats) -> Floats:
    """Per column of (lower, upper): the distance from 0 to the nearer one.

    It sizes a tolerance that must serve both sides.
    """
    return np.asarray(np.abs(limits).min(axis=0))


def is_outside(values: Floats, low: Floats, high: Floats) -> bool:
    """Whether a value is outside its bounds. NaN is not."""
    return is_any(values < low) or is_any(values > high)


def is_any(flags: Flags) -> bool:
    """`flags.any()`, in a tenth of the time for a short array."""
    return 1 in flags.tobytes()


def shifted(plan: Floats) -> Floats:
    """A plan one step later. Its last row repeats."""
    return np.concatenate([plan[1:], plan[-1:]])


def spectral_radius(matrix: Floats) -> float:
    """The largest magnitude of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def dense_if_small(matrix: Any) -> Any:
    """A sparse matrix in whichever form multiplies a vector faster."""
    return matrix.toarray() if matrix.shape[0] <= _LARGEST_DENSE else matrix
