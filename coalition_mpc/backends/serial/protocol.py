"""The serial protocol's frames. `docs/serial-protocol.md` describes them."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass

VERSION = 1
MAX_CHANNELS = 24  # keeps every frame within one block of COBS
TICK_BITS, TIME_BITS = 16, 32
"""Bits in a tick's number, and in the device's time in microseconds."""
SHORTEST_PERIOD, LONGEST_TIMEOUT = 500, 5_000_000
"""What a device accepts in a `Hello`, in microseconds."""
UNO_COUNTING_RATE = 50_000
"""Encoder steps a second, over all channels, that the shipped firmware can count on an Uno."""

GREETED, CLEARED = 1, 2
"""The flags of `Info`."""
OFF, ON, WATCHDOG, MISCOUNTED = range(4)
"""The motors' states."""

_LONGEST_FRAME = 254  # bytes between two zeros


@dataclass(frozen=True, slots=True)
class Hello:
    """Opens a session, with the motors off. Times are in microseconds."""

    version: int
    tick: int
    period: int
    timeout: int


@dataclass(frozen=True, slots=True)
class Info:
    """The device's answer to `Hello`, and its call while it has no session."""

    version: int
    channels: int = 0
    bits: int = 0
    flags: int = 0
    heard_tick: int = 0
    heard_time: int = 0


@dataclass(frozen=True, slots=True)
class Sync:
    """Puts a tick at a time on the device's clock."""

    tick: int
    time: int


@dataclass(frozen=True, slots=True)
class Drive:
    """Inputs that begin at a tick."""

    tick: int
    key: int
    inputs: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Stop:
    """Cuts the motors."""


@dataclass(frozen=True, slots=True)
class Sample:
    """The counts at a tick, and the mean inputs since the tick before."""

    tick: int
    time: int
    motors: int
    key: int
    heard_tick: int
    heard_time: int
    counts: tuple[int, ...]
    inputs: tuple[float, ...]


Frame = Hello | Info | Sync | Drive | Stop | Sample

# Each kind's letter, its fixed fields, and its arrays with an entry for each channel.
_LAYOUTS: dict[type, tuple[bytes, str, str]] = {
    Hello: (b"H", "BHII", ""),
    Info: (b"I", "BBBBHI", ""),
    Sync: (b"Y", "HI", ""),
    Drive: (b"D", "HB", "f"),
    Stop: (b"X", "", ""),
    Sample: (b"S", "HIBBHI", "If"),
}
_KINDS = {letter: kind for kind, (letter, _, _) in _LAYOUTS.items()}


def signed(value: int, bits: int) -> int:
    """The number nearest to zero that equals `value` on a counter of this width."""
    half = 1 << (bits - 1)
    return (value + half) % (2 * half) - half


def length(kind: type, channels: int) -> int:
    """The bytes that a frame takes on the line."""
    _, fixed, arrays = _LAYOUTS[kind]
    return struct.calcsize(f"<c{fixed}{arrays * channels}H") + 3


def encode(frame: Frame) -> bytes:
    """A frame's bytes on the line."""
    letter, fixed, arrays = _LAYOUTS[type(frame)]
    values = [getattr(frame, name) for name in frame.__slots__]
    payload = letter + struct.pack(f"<{fixed}", *values[: len(fixed)])
    for code, array in zip(arrays, values[len(fixed) :], strict=True):
        payload += struct.pack(f"<{len(array)}{code}", *array)
    return enclose(payload)


def enclose(payload: bytes) -> bytes:
    """Add the checksum, stuff the zeros away (COBS), and put a zero at each end."""
    runs = (payload + crc_hqx(payload, 0xFFFF).to_bytes(2, "little")).split(b"\0")
    return b"\0" + b"".join(bytes([len(run) + 1]) + run for run in runs) + b"\0"


class Decoder:
    """Finds the frames in a stream, whatever else is in it."""

    def __init__(self) -> None:
        self._incomplete = b""
        self.damaged = 0
        """Counts the chunks between two zeros that were not a valid frame."""

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that these bytes complete."""
        *chunks, incomplete = (self._incomplete + data).split(b"\0")
        self._incomplete = incomplete[: _LONGEST_FRAME + 1]
        found = [_parse(_payload(chunk)) for chunk in chunks if chunk]
        frames = [frame for frame in found if frame is not None]
        self.damaged += len(found) - len(frames)
        return frames


def _payload(stuffed: bytes) -> bytes:
    """Undo `enclose`. The result is empty if the bytes are damaged."""
    if len(stuffed) > _LONGEST_FRAME:
        return b""
    runs, at = [], 0
    while at < len(stuffed):
        runs.append(stuffed[at + 1 : at + stuffed[at]])
        at += stuffed[at]
    plain = b"\0".join(runs)
    payload, checksum = plain[:-2], int.from_bytes(plain[-2:], "little")
    return payload if at == len(stuffed) and crc_hqx(payload, 0xFFFF) == checksum else b""


def _parse(payload: bytes) -> Frame | None:
    kind, body = _KINDS.get(payload[:1]), payload[1:]
    if kind is None:
        return None
    if kind is Info and body and body[0] != VERSION:
        return Info(body[0])  # all that every version has in common
    _, fixed, arrays = _LAYOUTS[kind]
    at = struct.calcsize(f"<{fixed}")
    channels = (len(body) - at) // (4 * len(arrays)) if arrays else 0
    if (arrays and channels < 1) or len(body) != at + 4 * len(arrays) * channels:
        return None
    lists = [
        struct.unpack_from(f"<{channels}{code}", body, at + 4 * channels * k)
        for k, code in enumerate(arrays)
    ]
    frame: Frame = kind(*struct.unpack_from(f"<{fixed}", body), *lists)
    return frame
