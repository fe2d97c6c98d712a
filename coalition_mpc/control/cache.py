"""A cache of limited size, for things that are slow to compute."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class Cache(Generic[Key, Value]):
    """Keeps the values used most recently. Unlike `lru_cache`, each call says how to make one."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._values: OrderedDict[Key, Value] = OrderedDict()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Cache, (self._capacity,)  # a copy starts empty, and so stays small

    def get(self, key: Key, make: Callable[[], Value]) -> Value:
        """The value under `key`, made now if it is not kept. Threads may call this together."""
        try:
            self._values.move_to_end(key)
            return self._values[key]
        except KeyError:
            pass  # made outside the handler, so that a failure names only its own cause
        value = self._values[key] = make()
        if len(self._values) > self._capacity:
            self._values.popitem(last=False)
        return value


Shared = Cache[tuple[int, ...], Any]
"""By members: what a scheme factorizes once for all of a coalition's designs."""
