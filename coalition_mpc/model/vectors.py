"""Checks the vectors that come from a user's code."""

from collections.abc import Sequence

import numpy as np

from coalition_mpc.errors import InputError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.phrases import quoted

_LARGEST = 1e30  # as in a rig file


def flat(values: object) -> Floats:
    """A copy of a row or a column. A table has no one right order, so it raises `InputError`."""
    try:
        is_real = isinstance(values, np.ndarray) and values.dtype.kind == "f"
        if not is_real and (values is None or np.iscomplexobj(values)):  # type: ignore[arg-type]
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected an array of numbers, found {quoted(values)}") from None
    if array.ndim > 1 and sum(size > 1 for size in array.shape) > 1:
        shape = " by ".join(map(str, array.shape))
        raise InputError(f"expected a row or a column, found a table of {shape}")
    return array.ravel()


def finite(values: object, labels: Sequence[str]) -> Floats:
    """The same, with one finite number for each label."""
    vector = flat(values)
    if len(vector) != len(labels):
        raise InputError(f"expected {len(labels)} values, found {len(vector)}")
    for label, value in zip(labels, vector.tolist(), strict=True):
        if not -_LARGEST < value < _LARGEST:
            raise InputError(f"{label} is {value}")
    return vector
