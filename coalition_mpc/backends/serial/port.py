"""A serial port that never blocks."""

import errno
import os
import time
from contextlib import suppress
from typing import Protocol

import serial

from coalition_mpc.errors import InputError

_DRAIN_TIME = 0.2  # s for the last frames to leave


class Line(Protocol):
    """`read` and `write` raise `OSError` once the device is gone."""

    def read(self) -> bytes:
        """The bytes that have arrived."""

    def write(self, data: bytes) -> None:
        """Send bytes, or lose them if the port's buffer is full."""

    def close(self) -> None:
        """Close the port. Never raises."""


class SerialPort:
    """Holds the port's lock, so that no second program of ours can command the same motors."""

    def __init__(self, path: str, baud: int) -> None:
        try:
            self._port = serial.Serial(os.path.expanduser(path), baud, exclusive=True)  # noqa: PTH111
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {_explain(error, baud)}") from None
        # An FTDI adapter otherwise holds bytes back for 16 ms. Other ports have no such mode.
        with suppress(OSError, ValueError):
            self._port.set_low_latency_mode(True)

    def read(self) -> bytes:
        """The bytes that have arrived."""
        data = b""
        with suppress(BlockingIOError):
            while len(data) < 2**16 and (more := os.read(self._port.fileno(), 4096)):
                data += more
        return data

    def write(self, data: bytes) -> None:
        """Send bytes, or lose them if the port's buffer is full."""
        with suppress(BlockingIOError):
            os.write(self._port.fileno(), data)

    def close(self) -> None:
        """Let the last frames leave, and close the port."""
        deadline = time.monotonic() + _DRAIN_TIME
        with suppress(OSError):
            while self._port.out_waiting and time.monotonic() < deadline:
                time.sleep(0.002)
        with suppress(OSError):
            self._port.close()


def _explain(error: Exception, baud: int) -> str:
    if isinstance(error, ValueError):
        return f"the port cannot run at {baud} baud (hardware.baud)"
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        return (
            "no such port. Plug the device in and look for it in /dev/serial/by-id, "
            "or start `coalition-mpc emulate` first"
        )
    if number in (errno.EACCES, errno.EPERM):
        return (
            "no permission to open the port. Join its group, usually with "
            "`sudo usermod -aG dialout $USER`, and log in again"
        )
    if number in (errno.EAGAIN, errno.EBUSY):
        return "the port is in use. End the other run, or close the serial monitor"
    return f"cannot open the port: {os.strerror(number)}" if number else "not a serial port"
