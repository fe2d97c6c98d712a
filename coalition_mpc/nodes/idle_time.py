"""Confines a process's other threads to the time in which its control loop waits.

Python runs one thread at a time, and NumPy hands the turn over at each product of matrices. So a
design beside the loop would make a step several times slower.
"""

import math
import sys
from collections import deque
from collections.abc import Callable
from threading import Lock, get_ident
from time import clock_gettime, monotonic, pthread_getcpuclockid
from typing import Any, TypeVar

Result = TypeVar("Result")

_LOOK = 0.005  # s between the looks of a paused job at the loop


class IdleTime:
    """A confined job looks at the clock at each call, and pauses if its time is up."""

    def __init__(self) -> None:
        """Make it on the loop's thread."""
        self._until, self._loops_clock = math.inf, pthread_getcpuclockid(get_ident())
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
            while monotonic() >= self._until:  # `begin` may have come in between
                worked = clock_gettime(self._loops_clock)
                if turn.acquire(timeout=_LOOK):
                    break
                # A loop that does not work may be waiting for a lock that this job holds.
                if clock_gettime(self._loops_clock) < worked + _LOOK / 10:
                    self._until = max(self._until, monotonic() + _LOOK / 5)
