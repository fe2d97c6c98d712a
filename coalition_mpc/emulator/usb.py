"""The wire and the USB chip between the emulator's device and the host. Times are microseconds."""

import math
from collections import deque
from dataclasses import dataclass

_BITS_PER_BYTE = 10  # 8N1


@dataclass(frozen=True)
class ChipKind:
    """A USB chip holds the device's bytes until its timer runs out, or until it has enough."""

    interval: int
    enough: int
    restarts_timer: bool
    """Whether the timer starts again when the chip has had enough bytes."""


CHIPS = {"uno": ChipKind(4096, 97, False), "ftdi": ChipKind(16_000, 62, True)}


class Wire:
    """One direction of a serial line, which carries one byte after the other."""

    def __init__(self, baud: int) -> None:
        self._byte_time, self._free = _BITS_PER_BYTE * 1e6 / baud, 0.0

    def carry(self, count: int, now: int) -> list[int]:
        """Send `count` bytes. Returns when each of them arrives."""
        start = max(self._free, now)
        self._free = start + count * self._byte_time
        return [math.ceil(start + (k + 1) * self._byte_time) for k in range(count)]


class UsbChip:
    """Takes the device's bytes from a wire, and forwards them to the host in packets."""

    def __init__(self, kind: ChipKind, baud: int) -> None:
        self._kind, self._wire = kind, Wire(baud)
        self._bytes: deque[tuple[int, int]] = deque()  # each with the time at which the chip has it
        self._timer_start = 0

    @property
    def next_packet(self) -> int | None:
        """When the next packet leaves. None if no byte is on its way."""
        if not self._bytes:
            return None
        kind, first = self._kind, self._bytes[0][0]
        timer_end = first + (self._timer_start - first) % kind.interval
        if len(self._bytes) < kind.enough:
            return timer_end
        return min(timer_end, self._bytes[kind.enough - 1][0])

    def send(self, data: bytes, now: int) -> None:
        """Put the device's bytes on the wire."""
        self._bytes.extend(zip(self._wire.carry(len(data), now), data, strict=True))

    def pop_forwarded(self, now: int) -> bytes:
        """Remove and return the packets that have left by now."""
        data = bytearray()
        while (moment := self.next_packet) is not None and moment <= now:
            while self._bytes and self._bytes[0][0] <= moment:
                data.append(self._bytes.popleft()[1])
            if self._kind.restarts_timer:
                self._timer_start = moment
        return bytes(data)
