"""The line to a serial device, which is opened again after its port has gone."""

from collections.abc import Callable
from contextlib import suppress

from coalition_mpc.backends.serial.port import Line
from coalition_mpc.errors import InputError

_REOPEN_INTERVAL = 0.25  # s


class Connection:
    """Raises `InputError` if the port cannot be opened at first. Later errors go to `on_loss`."""

    def __init__(self, open_line: Callable[[], Line], on_loss: Callable[[OSError], None]) -> None:
        self._open_line, self._on_loss = open_line, on_loss
        self._line: Line | None = open_line()
        self._next_attempt = 0.0

    @property
    def is_open(self) -> bool:
        """Whether the port is open."""
        return self._line is not None

    def reopen_if_due(self, now: float) -> bool:
        """Try now and then to open a closed port. Returns whether this call has opened it."""
        if self.is_open or now < self._next_attempt:
            return False
        self._next_attempt = now + _REOPEN_INTERVAL
        with suppress(InputError):
            self._line = self._open_line()
        return self.is_open

    def read(self) -> bytes:
        """The bytes that have arrived. There are none while the port is closed."""
        try:
            return b"" if self._line is None else self._line.read()
        except OSError as error:
            self._lose(error)
            return b""

    def write(self, data: bytes) -> None:
        """Send bytes. They are lost while the port is closed."""
        try:
            if self._line is not None:
                self._line.write(data)
        except OSError as error:
            self._lose(error)

    def close(self) -> None:
        """Close the port, if it is open."""
        line, self._line = self._line, None
        if line is not None:
            line.close()

    def _lose(self, error: OSError) -> None:
        self.close()
        self._next_attempt = 0.0
        self._on_loss(error)
