"""The array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

_LARGEST_DENSE = 128  # rows; up to here a dense product is the faster


def dense_if_small(matrix: Any) -> Any:
    """A sparse matrix in whichever form multiplies a vector faster."""
    return matrix.toarray() if matrix.shape[0] <= _LARGEST_DENSE else matrix
