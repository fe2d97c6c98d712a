"""Keeps a run's trajectory, summary and terminal up to date from the plant's messages."""

from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from coalition_mpc.agents import messages as m
from coalition_mpc.errors import DONE, STOPPED
from coalition_mpc.model.system import System
from coalition_mpc.output.console import Console
from coalition_mpc.output.tables import Summary, Trajectory


class RunLog:
    """Files are made at the first step, so a run that never starts leaves its folder free.

    A failing disk is reported once, and the run goes on.
    """

    def __init__(self, system: System, out: Path, steps: int) -> None:
        self._out, self._trajectory = out, Trajectory(system)
        self.summary, self._console = Summary(system), Console(system, steps)
        self._file: TextIO | None = None
        self._failed = False
        self._last_state: m.State | None = None

    def add(self, message: m.Message) -> None:
        """Take one of the plant's messages."""
        if isinstance(message, m.Event):
            self._console.print_event(message)
        if not isinstance(message, m.State) or message.phase == m.FINISHED:
            return
        if message.phase == m.RUNNING:
            if self._last_state is None or self._last_state.partition != message.partition:
                self._console.print_partition(message)
            self.summary.add(message)
            self._write(self._trajectory.row(message))
            self._last_state = message
        self._console.show_status(message, self.summary)

    def flush(self) -> None:
        """Hand what has been written to the system, which keeps it if this process is killed."""
        self._write("", flush=True)

    def close(self, stopped: str | None, **more: Any) -> int:
        """Write the summary, print how the run went, and return the exit status."""
        summary = self.summary
        summary.stopped = stopped
        if self._last_state is not None:
            self._console.show_status(self._last_state, summary, final=True)
        self._write("", flush=True, create=True)
        with suppress(OSError):
            if self._file is not None:
                self._file.close()
        try:
            if self._file is not None or not (self._out / "trajectory.csv").exists():
                summary.write(self._out, **more)  # else another run has taken the folder
        except OSError as error:
            self._console.print_line(f"error: cannot write summary.json: {error.strerror}")
        self._console.print_line(
            f"steps: {summary.steps}, cost: {summary.cost:.6g}, switches: {summary.switches}, "
            f"missed deadlines: {summary.deadline_misses}, "
            f"steps past a limit: {summary.limit_violations}"
        )
        self._console.print_line(f"output: {self._out}")
        return STOPPED if stopped or summary.limit_violations else DONE

    def _write(self, text: str, flush: bool = False, create: bool = False) -> None:
        if self._failed or (self._file is None and not (text or create)):
            return
        try:
            if self._file is None:
                self._file = (self._out / "trajectory.csv").open("x", encoding="utf-8", newline="")
                self._file.write(self._trajectory.header)
            self._file.write(text)
            if flush:
                self._file.flush()
        except OSError as error:
            self._failed = True
            self._console.print_line(
                f"error: cannot write trajectory.csv: {error.strerror}; going on"
            )
