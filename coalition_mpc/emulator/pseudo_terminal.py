"""Puts an emulator on a pseudo-terminal, in real time."""

import array
import errno
import fcntl
import os
import random
import select
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from serial.serialposix import TCGETS2

from coalition_mpc.emulator.hand import obey
from coalition_mpc.emulator.keyboard import Keyboard
from coalition_mpc.emulator.rig import Emulator
from coalition_mpc.errors import InputError

_LONGEST_WAIT = 0.02  # s; nothing announces that a host has opened the port
_UNPLUGGED_TIME = 1.0  # s
_OUTPUT_SPEED = 10  # its place in `struct termios2`, counted in ints


class PseudoTerminal:
    """A pseudo-terminal, and a link to it at `path`."""

    def __init__(self, path: Path) -> None:
        self.path, self.fileno, self._name = path, -1, ""
        self.plug()

    def plug(self) -> None:
        """Make a new terminal, and the link."""
        path = self.path
        self.fileno, host_end = os.openpty()
        self._name = os.ttyname(host_end)
        tty.setraw(host_end)
        os.close(host_end)  # so that reading tells whether a host has it open
        os.set_blocking(self.fileno, False)
        try:
            # What a killed emulator has left: a link to a terminal that is gone, or is ours now.
            leftover = path.is_symlink() and path.readlink().parent == Path(self._name).parent
            if self.is_linked() or (leftover and not path.exists()):
                path.unlink()
            path.symlink_to(self._name)
        except OSError as error:
            self.unplug()
            exists = error.errno == errno.EEXIST
            reason = "it exists. End the other emulator, or choose a new path" if exists else None
            raise InputError(f"cannot make the port {path}: {reason or error.strerror}") from None

    def is_linked(self) -> bool:
        """Whether the link still leads here."""
        with suppress(OSError):
            return str(self.path.readlink()) == self._name
        return False

    def baud(self) -> int:
        """The rate that the host has set."""
        settings = array.array("i", [0] * 64)
        fcntl.ioctl(self.fileno, TCGETS2, settings)
        return settings[_OUTPUT_SPEED]

    def read(self) -> bytes | None:
        """What the host has sent. None if no host has the port open."""
        try:
            return os.read(self.fileno, 4096)
        except BlockingIOError:
            return b""
        except OSError:
            return None

    def write(self, data: bytes) -> None:
        """Send bytes, or lose them if the host is not reading."""
        with suppress(OSError):
            os.write(self.fileno, data)

    def unplug(self) -> None:
        """Remove the link, and hang up."""
        if self.is_linked():
            self.path.unlink(missing_ok=True)
        if self.fileno >= 0:
            os.close(self.fileno)
        self.fileno, self._name = -1, ""


def serve(
    emulator: Emulator,
    terminal: PseudoTerminal,
    baud: int,
    report: Callable[[str], None],
    should_end: Callable[[], bool],
) -> None:
    """Run until `should_end`, and obey the lines on standard input.

    Removing the link pulls the cable out for a second.
    """
    origin, keyboard = time.monotonic(), Keyboard(report)

    def catch_up() -> None:
        emulator.advance(time.monotonic() - origin)
        for line in keyboard.lines():
            try:
                obey(emulator, line)
            except InputError as error:
                report(f"error: {error}")

    while True:
        report(f"listening on {terminal.path}")
        while terminal.is_linked():
            if should_end():
                return
            _exchange(emulator, terminal, baud, catch_up, report)
        terminal.unplug()
        emulator.connected, back = False, time.monotonic() + _UNPLUGGED_TIME
        report("the cable is pulled")
        while time.monotonic() < back:
            if should_end():
                return
            time.sleep(_LONGEST_WAIT)
            catch_up()
            emulator.transmitted()  # these bytes are lost
        terminal.plug()


def _exchange(
    emulator: Emulator,
    terminal: PseudoTerminal,
    baud: int,
    catch_up: Callable[[], None],
    report: Callable[[str], None],
) -> None:
    catch_up()
    data = terminal.read()
    if (data is not None) != emulator.connected:
        report("the port is closed" if data is None else "the port is opened")
        emulator.connected = False
        if data is not None:
            emulator.connect()
    baud_matches = terminal.baud() == baud
    if data:
        emulator.receive(data if baud_matches else random.randbytes(len(data)))
    if answer := emulator.transmitted():
        terminal.write(answer if baud_matches else random.randbytes(len(answer)))
    watched = [terminal.fileno] if emulator.connected else []
    select.select(watched, [], [], min(emulator.idle_for(), _LONGEST_WAIT))
