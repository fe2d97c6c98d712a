"""Lines from standard input, for a program that must never wait for them."""

import errno
import os
import select
import signal
import sys
from collections.abc import Callable

_CHUNK = 1024  # bytes in one read, and the most that is kept of an unfinished line


class Keyboard:
    """Standard input may be a terminal, a pipe or a file, and may be empty or closed."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self._report, self._unfinished = report, b""
        self._fileno = None if sys.stdin is None else sys.stdin.fileno()
        # A background job that reads its terminal then gets an error, and is not stopped.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)

    def lines(self) -> list[str]:
        """The lines that have been finished since the last call."""
        if self._fileno is None or not select.select([self._fileno], [], [], 0)[0]:
            return []
        try:
            data = os.read(self._fileno, _CHUNK)
        except OSError as error:
            if error.errno not in (errno.EIO, errno.EAGAIN):  # the text is for another program
                self._fileno = None
                self._report(f"cannot read standard input ({error.strerror}); going on without it")
            return []
        # The end of the input finishes a line. A named pipe may still get another writer.
        *lines, unfinished = (self._unfinished + (data or b"\n")).split(b"\n")
        self._unfinished = unfinished[:_CHUNK]
        return [line.decode(errors="replace") for line in lines if line]
