"""The emulator's time, and the actions that wait for a later moment."""

import heapq
from collections.abc import Callable
from itertools import count


class Scheduler:
    """Actions that are due at the same moment run in the order in which they were added."""

    def __init__(self) -> None:
        self.now = 0
        """Microseconds since the start."""
        self._queue: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()

    @property
    def next_due(self) -> int | None:
        """When the first action is due, us. None if no action waits."""
        return self._queue[0][0] if self._queue else None

    def call_later(self, wait: float, action: Callable[[], None]) -> None:
        """Run an action in `wait` seconds."""
        heapq.heappush(self._queue, (self.now + round(wait * 1e6), next(self._order), action))

    def run_due(self) -> None:
        """Run every action that is due by now."""
        while self._queue and self._queue[0][0] <= self.now:
            _, _, action = heapq.heappop(self._queue)
            action()
