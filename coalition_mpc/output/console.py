"""What the terminal shows while a run goes."""

import os
import shutil
import sys
import time
from contextlib import suppress

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.model.system import System
from coalition_mpc.output.tables import Summary
from coalition_mpc.rigfile.phrases import printable

_LONGEST_PARTITION = 60  # characters


class Console:
    """One line that is redrawn on a terminal, and printed every two seconds elsewhere."""

    def __init__(self, system: System, steps: int) -> None:
        self._system, self._steps = system, steps
        self._terminal = sys.stderr.isatty()
        self._due, self._drawn = 0.0, False

    def show(self, state: m.State, summary: Summary, final: bool = False) -> None:
        """Show the partition, the nearest limit and the missed deadlines, if it is time to."""
        now = time.monotonic()
        if now < self._due and not final:
            return
        self._due = now + (0.1 if self._terminal else 2.0)
        if state.phase == m.RUNNING:
            line = f"step {state.step + 1}/{self._steps}  {self._status(state, summary)}"
        else:
            line = f"{state.phase}: {state.reason}" if state.reason else state.phase
        if self._terminal and not final:
            self._write(line[: shutil.get_terminal_size().columns - 1])
            self._drawn = True
        else:
            self.note(line)

    def note(self, text: str) -> None:
        """Print a line that stays. Text from a file cannot steer the terminal."""
        self._write(printable(text) + "\n")

    def tell(self, event: m.Event) -> None:
        """Print an event."""
        level = "" if event.level == "info" else f"{event.level}: "
        self.note(f"{event.step * self._system.rig.period:7.2f} s  {level}{event.text}")

    def announce(self, state: m.State) -> None:
        """Print a partition that has just come into force."""
        self.note(f"{state.time:7.2f} s  partition {_short(state.partition)}")

    def _status(self, state: m.State, summary: Summary) -> str:
        system = self._system
        values = np.concatenate([state.state, state.input])
        shares = (values / np.hstack([system.state_limits, system.input_limits])).max(axis=0)
        nearest = (*system.state_labels, *system.input_labels)[int(shares.argmax())]
        used = min(shares.max(), 99.99)
        return (
            f"missed {summary.deadline_misses}  nearest limit {nearest} {used:4.0%}  "
            f"{_short(state.partition)}"
        )

    def _write(self, text: str) -> None:
        erase, self._drawn = "\r\x1b[K" if self._drawn else "", False
        with suppress(OSError):
            os.write(2, (erase + text).encode(errors="replace"))


def _short(partition: str) -> str:
    if len(partition) <= _LONGEST_PARTITION:
        return partition
    sizes = [coalition.count("+") + 1 for coalition in partition.split("/")]
    return f"{len(sizes)} coalitions, the largest of {max(sizes)}"
