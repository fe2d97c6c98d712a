"""The device's side of the serial protocol: `firmware/carts/rig_link.c`, for the emulator."""

from collections.abc import Sequence
from typing import Protocol

from coalition_mpc.backends.serial import protocol
from coalition_mpc.backends.serial.protocol import TICKS, TIMES, signed

SHORTEST_PERIOD, LONGEST_TIMEOUT = 500, 5_000_000  # us
_CALL_INTERVAL, _SESSION_GRACE = 250_000, 1_000_000  # us
_LARGEST_INPUT = 1e20


class Board(Protocol):
    """What a device is wired to."""

    def counts(self) -> Sequence[int]:
        """Each channel's encoder count."""

    def set_motors(self, state: int, inputs: Sequence[float]) -> None:
        """Drive the motors. Unless `state` is `protocol.ON`, the inputs are zero."""

    def send(self, data: bytes) -> None:
        """Put a frame on the line."""


class Device:
    """Times are microseconds on the device's clock, which wraps."""

    def __init__(self, board: Board, channels: int, bits: int, now: int) -> None:
        self._board, self._channels, self._bits = board, channels, bits
        self._decoder = protocol.Decoder()
        self._greeted = self._ticking = False
        self._period = self._timeout = self._tick = self._key = self._heard_tick = 0
        self._due = self._heard_time = self._fed = self._changed = now
        self._motors, self._inputs = protocol.OFF, [0.0] * channels
        self._waiting: protocol.Drive | None = None
        self._driven_tick = 0
        self._sums, self._summed = [0.0] * channels, 0
        board.set_motors(self._motors, self._inputs)

    def receive(self, data: bytes, now: int) -> None:
        """Take bytes from the line."""
        for frame in self._decoder.feed(data):
            if isinstance(frame, protocol.Stop):
                self._cut(protocol.OFF, now)
            elif isinstance(frame, protocol.Hello):
                self._on_hello(frame, now)
            elif isinstance(frame, protocol.Sync) and self._greeted:
                self._on_sync(frame, now)
            elif isinstance(frame, protocol.Drive) and self._ticking:
                self._on_drive(frame, now)

    def poll(self, now: int) -> None:
        """Do what is due."""
        if self._motors == protocol.ON and signed(now - self._fed, TIMES) >= self._timeout:
            self._cut(protocol.WATCHDOG, now)
        if self._greeted and signed(now - self._session_end(), TIMES) >= 0:
            self._cut(protocol.WATCHDOG, now)
            self._greeted = self._ticking = False
            self._due = now
        late = signed(now - self._due, TIMES)
        if late >= 0 and self._ticking:
            self._tick += late // self._period
            self._due += late // self._period * self._period
            self._take_tick(now)
        elif late >= 0:
            self._call(now)

    def idle_for(self, now: int) -> int:
        """How long until `poll` has something to do."""
        moments = [self._due]
        moments += [self._fed + self._timeout] * (self._motors == protocol.ON)
        moments += [self._session_end()] * self._greeted
        return max(min(signed(moment - now, TIMES) for moment in moments), 0)

    def _session_end(self) -> int:
        return self._heard_time + self._timeout + _SESSION_GRACE

    def _call(self, now: int) -> None:
        self._due = now + _CALL_INTERVAL
        heard = self._heard_tick, self._heard_time % 2**TIMES
        flags = protocol.GREETED * self._greeted
        self._board.send(
            protocol.encode(
                protocol.Info(protocol.VERSION, self._channels, self._bits, flags, *heard)
            )
        )

    def _on_hello(self, hello: protocol.Hello, now: int) -> None:
        self._cut(protocol.OFF, now)
        sound = SHORTEST_PERIOD <= hello.period <= hello.timeout <= LONGEST_TIMEOUT
        self._greeted, self._ticking = sound and hello.version == protocol.VERSION, False
        self._period, self._timeout = hello.period, hello.timeout
        self._heard_tick, self._heard_time = hello.tick, now
        self._call(now)

    def _on_sync(self, sync: protocol.Sync, now: int) -> None:
        if not self._ticking:
            self._ticking, self._tick = True, sync.tick + 1
            self._sums, self._summed, self._changed = [0.0] * self._channels, 0, now
        self._due = sync.time + signed(self._tick - sync.tick, TICKS) * self._period
        self._heard_tick, self._heard_time = sync.tick, now

    def _on_drive(self, drive: protocol.Drive, now: int) -> None:
        if drive.key != self._key or len(drive.inputs) != self._channels:
            return
        if not all(abs(value) < _LARGEST_INPUT for value in drive.inputs):
            self._cut(protocol.OFF, now)
            return
        ahead = signed(drive.tick - self._tick, TICKS)
        newer = self._motors != protocol.ON or signed(drive.tick - self._driven_tick, TICKS) > 0
        if 0 <= ahead <= 1:
            self._waiting = drive
        elif -2 <= ahead < 0 and newer:
            self._follow(drive, now)

    def _take_tick(self, now: int) -> None:
        counts = tuple(count % 2**self._bits for count in self._board.counts())
        self._add_up(now)
        means = tuple(total / max(self._summed, 1) for total in self._sums)
        self._sums, self._summed = [0.0] * self._channels, 0
        if self._waiting is not None and signed(self._waiting.tick - self._tick, TICKS) <= 0:
            self._follow(self._waiting, now)
            self._waiting = None
        elif self._motors == protocol.ON and signed(self._tick - self._driven_tick, TICKS) > 1:
            self._set(protocol.ON, [value / 2 for value in self._inputs], now)
        stamp = self._tick % 2**TICKS, now % 2**TIMES
        heard = self._heard_tick, self._heard_time % 2**TIMES
        self._board.send(
            protocol.encode(protocol.Sample(*stamp, self._motors, self._key, *heard, counts, means))
        )
        self._tick, self._due = self._tick + 1, self._due + self._period

    def _follow(self, drive: protocol.Drive, now: int) -> None:
        self._fed, self._driven_tick = now, drive.tick
        self._set(protocol.ON, list(drive.inputs), now)

    def _cut(self, state: int, now: int) -> None:
        if self._motors == protocol.ON or self._waiting is not None:
            self._key, self._waiting = (self._key + 1) % 256, None
            self._set(state, [0.0] * self._channels, now)

    def _set(self, state: int, inputs: list[float], now: int) -> None:
        self._add_up(now)
        self._motors, self._inputs = state, inputs
        self._board.set_motors(state, inputs)

    def _add_up(self, now: int) -> None:
        span = (now - self._changed) % 2**TIMES
        self._sums = [s + span * value for s, value in zip(self._sums, self._inputs, strict=True)]
        self._summed, self._changed = self._summed + span, now
