"""Confines a process's other threads to the time in which its control loop waits.

Python runs one thread at a time, and NumPy hands the turn over at each product of matrices. So a
design beside the loop would make a step several times slower.
"""

import math
import sys
from collections import deque
from collections.abc import Callable
from threading import Lock
from time import monotonic
from typing import Any, TypeVar

Result = TypeVar("Result")

_LONGEST_PAUSE = 0.01  # s; a paused thread may hold a lock that the loop is waiting for


class IdleTime:
    """A confined job looks at the clock at each call, and pauses if its time is up."""

    def __init__(self) -> None:
        self._until = math.inf
        self._paused: deque[Lock] = deque()

    @property
    def is_wanted(self) -> bool:
        """Whether a job is waiting for it."""
        return bool(self._paused)

    def begin(self, until: float) -> None:
        """Let the jobs run until this monotonic time, or until `end`."""
        self._until = until
        while self._paused:
            self._paused.popleft().release()

    def end(self) -> None:
        """Pause the jobs."""
        self._until = -math.inf

    def run(self, job: Callable[[], Result], by_line: bool = False) -> Result:
        """Do a job on the calling thread, confined.

        `by_line` is for code that may loop without a call. It makes the job half as fast.
        """
        usual = sys.gettrace()
        sys.settrace(self._before_line if by_line else self._before_call)
        try:
            return job()
        finally:
            sys.settrace(usual)

    def _before_line(self, frame: Any, event: str, argument: Any) -> Any:
        self._before_call(frame, event, argument)
        return self._before_line

    def _before_call(self, _frame: Any, _event: str, _argument: Any) -> None:
        while monotonic() >= self._until:
            turn = Lock()
            turn.acquire()
            self._paused.append(turn)
            is_over = monotonic() >= self._until  # unless `begin` came in between
            if is_over and not turn.acquire(timeout=_LONGEST_PAUSE):
                self._until = math.inf
