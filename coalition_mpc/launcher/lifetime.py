"""When a node's process ends, and how it is scheduled. Light enough to come before all else."""

import ctypes
import os
import signal
import sys
import time
from contextlib import suppress
from types import FrameType

_PR_SET_PDEATHSIG = 1
_SIGEV_THREAD = 2
_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""For matrices this small, waking a BLAS thread costs more than it saves. Set before NumPy."""


def say(text: str) -> None:
    """Tell the user. A closed or full terminal is no reason to stop."""
    with suppress(OSError):
        os.write(sys.stderr.fileno(), f"{text}\n".encode(errors="replace"))


def exit_within(seconds: int, status: int) -> None:
    """End the process by then, even if its main thread is stuck in C with the interpreter's lock.

    No Python could run in that case, so a POSIX timer calls `_exit` itself.
    """
    libc, word = ctypes.CDLL(None), ctypes.c_int64
    end = ctypes.cast(libc._exit, ctypes.c_void_p).value or 0
    # struct sigevent: the argument; a signal number and the way to notify; the function.
    event, timer = (word * 8)(status, _SIGEV_THREAD << 32, end), ctypes.c_void_p()
    with suppress(AttributeError):  # before glibc 2.34, timers were in another library
        if libc.timer_create(time.CLOCK_MONOTONIC, event, ctypes.byref(timer)) == 0:
            libc.timer_settime(timer, 0, (word * 4)(0, 0, seconds, 0), None)


class Lifetime:
    """Turns the signals that end a process into a flag."""

    def __init__(self) -> None:
        self.ending = False
        for number in _ENDING:
            signal.signal(number, self._end)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _ENDING)

    def end_with(self, parent: int, tidy: bool) -> None:
        """End when the launcher does, even if it is killed. Without `tidy`, even while frozen."""
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM if tidy else signal.SIGKILL)
        if os.getppid() != parent:  # it has gone already
            self.ending = True

    def schedule(self, name: str, priority: int, cpus: set[int]) -> None:
        """Ask for real-time priority and for CPUs. Threads started later inherit both."""
        try:
            if priority:
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
        except OSError as error:
            say(
                f"{name}: real-time priority {priority} is not permitted ({error.strerror}), so it "
                f"runs without. Grant it with 'rtprio {priority}' in /etc/security/limits.conf, "
                "or with CAP_SYS_NICE in a container"
            )
        allowed = os.sched_getaffinity(0)
        if cpus and not cpus <= allowed:
            say(f"{name}: not pinned to CPUs {sorted(cpus)}: it may only use {sorted(allowed)}")
        elif cpus:
            os.sched_setaffinity(0, cpus)

    @staticmethod
    def schedule_as_batch() -> None:
        """Let a message to this process wake it without interrupting the sender."""
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    @staticmethod
    def yield_priority() -> None:
        """Give up real-time priority on the calling thread, or its work would shut out the loop."""
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))

    def _end(self, _number: int, _frame: FrameType | None) -> None:
        self.ending = True
