"""The emulator's serial line, which delays and damages frames."""

import random
from collections import deque


class FaultyLine:
    """Damages a share of the frames either way, and delays those to the host by `delay` seconds.

    Other times are in microseconds.
    """

    def __init__(self, delay: float, damage: float, seed: int) -> None:
        self._delay, self._damage, self._random = round(delay * 1e6), damage, random.Random(seed)
        self._in_transit: deque[tuple[int, bytes]] = deque()

    @property
    def arrival_times(self) -> list[int]:
        """When each of the frames on their way will reach the host."""
        return [due for due, _ in self._in_transit]

    def pass_to_device(self, data: bytes) -> bytes:
        """The host's bytes as the device receives them."""
        return b"\0".join(self._maybe_damage(part) if part else b"" for part in data.split(b"\0"))

    def send_to_host(self, frame: bytes, now: int) -> None:
        """Put a frame of the device on its way."""
        self._in_transit.append((now + self._delay, self._maybe_damage(frame)))

    def send_noise_to_host(self, length: int, now: int) -> None:
        """Send random bytes, without the delay."""
        self._in_transit.append((now, self._random.randbytes(length)))

    def pop_arrived(self, now: int) -> bytes:
        """Remove and return the bytes that have reached the host."""
        data = b""
        while self._in_transit and self._in_transit[0][0] <= now:
            data += self._in_transit.popleft()[1]
        return data

    def _maybe_damage(self, frame: bytes) -> bytes:
        if self._random.random() >= self._damage:
            return frame
        at = self._random.randrange(len(frame))
        changed = bytes([frame[at] ^ self._random.randrange(1, 256)])
        return frame[:at] + self._random.choice([b"", changed]) + frame[at + 1 :]
