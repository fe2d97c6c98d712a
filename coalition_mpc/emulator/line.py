"""The emulator's serial line, which delays and damages frames."""

import random
import re
from collections import deque

from coalition_mpc.emulator.usb import ChipKind, UsbChip, Wire


class FaultyLine:
    """Damages a share of the frames either way, and delays those to the host by `delay` seconds.

    Without a `chip`, bytes take no further time. Other times are in microseconds.
    """

    def __init__(
        self, delay: float, damage: float, seed: int, chip: ChipKind | None, baud: int
    ) -> None:
        self._delay, self._damage, self._random = round(delay * 1e6), damage, random.Random(seed)
        self._in_transit: deque[tuple[int, bytes]] = deque()
        self._chip = None if chip is None else UsbChip(chip, baud)
        self._wire_to_device = None if chip is None else Wire(baud)

    @property
    def arrival_times(self) -> list[int]:
        """When bytes that are on their way will reach the chip or the host."""
        packet = None if self._chip is None else self._chip.next_packet
        return [due for due, _ in self._in_transit] + ([] if packet is None else [packet])

    def pass_to_device(self, data: bytes, now: int) -> list[tuple[int, bytes]]:
        """The host's bytes as the device receives them: in pieces, each with its time."""
        data = b"\0".join(self._maybe_damage(part) if part else b"" for part in data.split(b"\0"))
        if self._wire_to_device is None:
            return [(now, data)]
        times = self._wire_to_device.carry(len(data), now)
        return [(times[piece.end() - 1], piece[0]) for piece in re.finditer(rb"[^\0]+\0?|\0", data)]

    def send_to_host(self, frame: bytes, now: int) -> None:
        """Put a frame of the device on its way."""
        self._in_transit.append((now + self._delay, self._maybe_damage(frame)))

    def send_noise_to_host(self, length: int, now: int) -> None:
        """Send random bytes, without the delay."""
        self._in_transit.append((now, self._random.randbytes(length)))

    def pop_arrived(self, now: int) -> bytes:
        """Remove and return the bytes that have reached the host."""
        frames = []
        while self._in_transit and self._in_transit[0][0] <= now:
            frames.append(self._in_transit.popleft())
        if self._chip is None:
            return b"".join(frame for _, frame in frames)
        for moment, frame in frames:
            self._chip.send(frame, moment)
        return self._chip.pop_forwarded(now)

    def _maybe_damage(self, frame: bytes) -> bytes:
        if self._random.random() >= self._damage:
            return frame
        at = self._random.randrange(len(frame))
        changed = bytes([frame[at] ^ self._random.randrange(1, 256)])
        return frame[:at] + self._random.choice([b"", changed]) + frame[at + 1 :]
