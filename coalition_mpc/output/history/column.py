"""A compact table that grows by one row at a time."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Column:
    """Rows of the given `shape`. `code` is the type of the numbers, as in the module `array`."""

    def __init__(self, code: str, *shape: int) -> None:
        self._values: array[Any] = array(code)
        self._shape, self._rows = shape, 0

    def add(self, row: list[Any]) -> None:
        """Append a row, given flat."""
        try:
            self._values.fromlist(row)
        except BufferError:  # someone holds `values`, which must stay as it is
            self._values = self._values + array(self._values.typecode, row)
        self._rows += 1

    @property
    def values(self) -> NDArray[Any]:
        """Shape (rows, *shape). A view, not a copy."""
        return np.frombuffer(self._values, self._values.typecode).reshape(self._rows, *self._shape)
