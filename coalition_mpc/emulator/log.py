"""What the emulator's motors and carts really do, on standard output and in a file."""

import os
import sys
from contextlib import suppress
from typing import TextIO

from coalition_mpc.emulator.rig import Emulator
from coalition_mpc.rigfile.schema import Rig

_STATUS_INTERVAL = 1.0  # s


class EmulatorLog:
    """Events and a line each second go to standard output. The file gets every sample and force."""

    emulator: Emulator

    def __init__(self, rig: Rig) -> None:
        self._names, self._next_status = rig.names, 0.0
        self._file: TextIO | None = None

    def start_csv(self, file: TextIO) -> None:
        """Write CSV from now on."""
        axes = ("position", "velocity", "input")
        columns = [f"{name}.{axis}" for name in self._names for axis in axes]
        self._file = file
        self._write(["time", "enabled", *columns])
        self.record()

    def report(self, text: str) -> None:
        """Print an event. A closed output is no reason to stop."""
        with suppress(OSError):
            line = f"{self.emulator.time:8.3f} s  {text}\n"
            os.write(sys.stdout.fileno(), line.encode(errors="replace"))

    def record(self) -> None:
        """Note the present states and inputs."""
        emulator = self.emulator
        state, inputs = emulator.state, emulator.inputs.tolist()
        cells = [x for cart in zip(state[::2], state[1::2], inputs, strict=True) for x in cart]
        self._write([emulator.time, int(emulator.enabled), *cells])
        if emulator.time >= self._next_status and emulator.connected:
            self._next_status = emulator.time + _STATUS_INTERVAL
            positions = " ".join(f"{value:+.5f}" for value in state[::2])
            self.report(f"positions {positions}  inputs {' '.join(f'{u:+.3f}' for u in inputs)}")

    def close(self) -> None:
        """Close the file, if there is one."""
        file, self._file = self._file, None
        with suppress(OSError):
            if file is not None:
                file.close()

    def _write(self, cells: list[object]) -> None:
        try:
            if self._file is not None:
                print(*cells, sep=",", file=self._file, flush=True)
        except OSError as error:
            self.close()
            self.report(f"error: cannot write the log: {error.strerror}; going on without it")
