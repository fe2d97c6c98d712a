"""Spares a command that has no deadlines most runs of Python's garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 50_000  # between two runs; by default, one step of a large rig sets off a dozen


@contextmanager
def rare_collections() -> Iterator[None]:
    """Messages form no cycles, so they are freed at once all the same."""
    before = gc.get_threshold()
    gc.set_threshold(_NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
