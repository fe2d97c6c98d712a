"""When a node's process ends, and how it is scheduled. Light enough to come before all else."""

import ctypes
import os
import signal
from contextlib import suppress
from pathlib import Path

from coalition_mpc.launcher.end_request import EndRequest

_PR_SET_PDEATHSIG, _PR_SET_TIMERSLACK = 1, 29

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""For matrices this small, waking a BLAS thread costs more than it saves. Set before NumPy."""


class Lifetime(EndRequest):
    """Adds a watchdog and scheduling, for a process of the graph. It needs Linux."""

    def __init__(self) -> None:
        # Not at the top: commands that need no graph import this module on any system.
        from coalition_mpc.launcher.watchdog import Watchdog

        self.watchdog, self._priority = Watchdog(), 0
        super().__init__()

    def end_with(self, parent: int, tidy: bool) -> None:
        """End when the launcher does, even if it is killed. Without `tidy`, even while frozen."""
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM if tidy else signal.SIGKILL)
        if os.getppid() != parent:  # it has gone already
            self.ending = True

    def schedule(self, name: str, priority: int, cpus: set[int]) -> list[str]:
        """Ask for real-time priority and for CPUs. Threads started later inherit both.

        Threads of one priority take turns, so that none that spins can shut the others out.
        Return what was refused, in words.
        """
        refusals = []
        try:
            if priority:
                os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(priority))
                self._priority = priority
        except OSError as error:
            refusals.append(
                f"{name}: real-time priority {priority} is not permitted ({error.strerror}), so it "
                f"runs without. Grant it with 'rtprio {priority}' in /etc/security/limits.conf, "
                "or with CAP_SYS_NICE in a container"
            )
        allowed = os.sched_getaffinity(0)
        if cpus and not cpus <= allowed:
            refusals.append(
                f"{name}: not pinned to CPUs {sorted(cpus)}: it may only use {sorted(allowed)}"
            )
        elif cpus:
            os.sched_setaffinity(0, cpus)
        return refusals

    def lower_spinning_threads(self) -> None:
        """Put Fast DDS's threads for repeated messages one priority below all others.

        Such a thread spins while it waits for a publishing thread, which must be able to run.
        """
        if not self._priority:
            return
        for thread in Path("/proc/self/task").iterdir():
            with suppress(FileNotFoundError, ProcessLookupError):  # it has just ended
                if (thread / "comm").read_text().startswith("dds.asyn"):
                    self.lower_by_one(int(thread.name))

    def lower_by_one(self, thread: int = 0) -> None:
        """Put a thread, by default the calling one, just below the real-time priority."""
        if self._priority:
            policy = os.SCHED_RR if self._priority > 1 else os.SCHED_OTHER
            os.sched_setscheduler(thread, policy, os.sched_param(self._priority - 1))

    @staticmethod
    def wake_punctually() -> None:
        """By default, Linux may end a wait 50 us late, in order to wake several threads at once."""
        ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1000)  # ns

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
