"""Ends a process whose main thread is stuck in C, as Fast DDS can be.

No Python runs in that case, not even a signal handler. So POSIX timers call the C library.
"""

import ctypes
import math
import signal
import time
from contextlib import suppress

HUNG = -signal.SIGALRM
"""The status that a launcher sees when a `Watchdog` has ended a process."""

_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT)
_SIGEV_THREAD = 2
_SECOND_CHANCE = 2  # s
_WORD = ctypes.c_int64
_SIGACTION = _WORD * 19  # the handler; 16 words of signals to block while it runs; flags; a spare


def _address(function: str) -> int:
    return ctypes.cast(getattr(ctypes.CDLL(None), function), ctypes.c_void_p).value or 0


class _Timer:
    """Calls `function(argument)` of the C library, on a thread of its own."""

    def __init__(self, function: str, argument: int) -> None:
        self._libc = libc = ctypes.CDLL(None)
        address = _address(function)
        # struct sigevent: the argument; a signal number and the way to notify; the function.
        event, self._id = (_WORD * 8)(argument, _SIGEV_THREAD << 32, address), ctypes.c_void_p()
        self.exists = False
        with suppress(AttributeError):  # before glibc 2.34, timers were in another library
            made = libc.timer_create(time.CLOCK_MONOTONIC, event, ctypes.byref(self._id))
            self.exists = made == 0

    def set(self, seconds: float) -> None:
        """Make the call after this time, in place of any earlier one. 0 cancels it."""
        if self.exists:
            self._libc.timer_settime(self._id, 0, (_WORD * 4)(0, 0, math.ceil(seconds), 0), None)


class ExitGuard:
    """A context. If its block crashes or takes over `seconds`, the process exits with `status`.

    A signal handler cannot be given the status. So a thread that crashes waits for the timer.
    """

    def __init__(self, seconds: int, status: int) -> None:
        self._seconds, self._timer = seconds, _Timer("_exit", status)
        self._libc = ctypes.CDLL(None)
        self._usual_actions = {number: _SIGACTION() for number in _CRASHES if self._timer.exists}

    def __enter__(self) -> None:
        self._timer.set(self._seconds)
        wait = _SIGACTION(_address("pause"), -1)  # with every signal blocked, it never returns
        for number, usual in self._usual_actions.items():
            self._libc.sigaction(number, wait, usual)

    def __exit__(self, *_: object) -> None:
        for number, usual in self._usual_actions.items():
            self._libc.sigaction(number, usual, None)
        self._timer.set(0)


class Watchdog:
    """Kills the process some seconds after it was last fed.

    The timer only starts an alarm. So a process that was merely suspended, whose timer expires
    as it wakes, has a second chance. Make it before raising the priority, which it would share.
    """

    def __init__(self) -> None:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        self._timer = _Timer("alarm", _SECOND_CHANCE)
        self._next_feed = 0.0

    def feed(self, seconds: float) -> None:
        """Say that the main thread is alive, and will say so again within `seconds`."""
        if (now := time.monotonic()) >= self._next_feed:
            self._next_feed = now + _SECOND_CHANCE / 10
            self._timer.set(seconds)
            signal.alarm(0)

    def cancel(self) -> None:
        """Stop watching, until the next `feed`."""
        self._next_feed = 0.0
        self._timer.set(0)
        signal.alarm(0)
