"""The device's side of the serial protocol: `firmware/carts/rig_link.c`, for the emulator."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Protocol

from coalition_mpc.backends.serial import protocol
from coalition_mpc.backends.serial.protocol import TICK_BITS, TIME_BITS, signed
from coalition_mpc.emulator.device_outputs import MotorOutputs

_CALL_INTERVAL, _SESSION_GRACE = 250_000, 1_000_000  # us


class Board(Protocol):
    """The encoders, motors and serial line that a device is connected to."""

    def counts(self) -> Sequence[int]:
        """Each channel's encoder count."""

    def set_motors(self, state: int, inputs: Sequence[float]) -> None:
        """Drive the motors. Unless `state` is `protocol.ON`, the inputs are zero."""

    def send(self, data: bytes) -> None:
        """Put a frame on the line."""


class DeviceStage(Enum):
    """How far the device's session with a host has come."""

    NO_SESSION = auto()
    """It sends an `Info` now and then, and waits for a `Hello`."""
    GREETED = auto()
    """It has accepted a `Hello`, and waits for the first `Sync`."""
    TICKING = auto()
    """It sends a `Sample` at each tick, and takes commands."""


class Device:
    """Times are microseconds on the device's clock, which wraps.

    `cleared` says that the board's counters have started from zero.
    """

    def __init__(
        self, board: Board, channels: int, bits: int, now: int, cleared: bool = False
    ) -> None:
        self._cleared = cleared  # until a session uses the counters
        self._board, self._channels, self._bits = board, channels, bits
        self._decoder = protocol.Decoder()
        self._stage = DeviceStage.NO_SESSION
        self._period = self._timeout = self._next_tick = self._heard_tick = 0
        self._due = self._heard_time = now
        self._outputs = MotorOutputs(board.set_motors, channels, now)

    def receive(self, data: bytes, now: int) -> None:
        """Take bytes from the line."""
        for frame in self._decoder.feed(data):
            if isinstance(frame, protocol.Stop):
                self._outputs.cut(protocol.OFF, now)
            elif isinstance(frame, protocol.Hello):
                self._on_hello(frame, now)
            elif isinstance(frame, protocol.Sync) and self._has_session:
                self._on_sync(frame, now)
            elif isinstance(frame, protocol.Drive) and self._stage is DeviceStage.TICKING:
                self._outputs.on_drive(frame, self._next_tick, now)

    def poll(self, now: int) -> None:
        """Do what is due."""
        outputs = self._outputs
        if outputs.is_on and signed(now - outputs.last_command_time, TIME_BITS) >= self._timeout:
            outputs.cut(protocol.WATCHDOG, now)
        if self._has_session and signed(now - self._session_end(), TIME_BITS) >= 0:
            outputs.cut(protocol.WATCHDOG, now)
            self._stage, self._due = DeviceStage.NO_SESSION, now
        late = signed(now - self._due, TIME_BITS)
        if late < 0:
            return
        if self._stage is DeviceStage.TICKING:
            self._next_tick += late // self._period
            self._due += late // self._period * self._period
            self._take_tick(now)
        else:
            self._send_info(now)

    def idle_for(self, now: int) -> int:
        """How long until `poll` has something to do."""
        moments = [self._due]
        if self._outputs.is_on:
            moments.append(self._outputs.last_command_time + self._timeout)
        if self._has_session:
            moments.append(self._session_end())
        return max(min(signed(moment - now, TIME_BITS) for moment in moments), 0)

    @property
    def _has_session(self) -> bool:
        return self._stage is not DeviceStage.NO_SESSION

    def _session_end(self) -> int:
        return self._heard_time + self._timeout + _SESSION_GRACE

    def _echo(self) -> tuple[int, int]:
        """The tick of the host's last `Hello` or `Sync`, and when it came."""
        return self._heard_tick, self._heard_time % 2**TIME_BITS

    def _send_info(self, now: int) -> None:
        self._due = now + _CALL_INTERVAL
        flags = protocol.GREETED * self._has_session | protocol.CLEARED * self._cleared
        info = protocol.Info(protocol.VERSION, self._channels, self._bits, flags, *self._echo())
        self._board.send(protocol.encode(info))

    def _on_hello(self, hello: protocol.Hello, now: int) -> None:
        self._outputs.cut(protocol.OFF, now)
        valid = (
            hello.version == protocol.VERSION
            and protocol.SHORTEST_PERIOD
            <= hello.period
            <= hello.timeout
            <= protocol.LONGEST_TIMEOUT
        )
        self._stage = DeviceStage.GREETED if valid else DeviceStage.NO_SESSION
        self._period, self._timeout = hello.period, hello.timeout
        self._heard_tick, self._heard_time = hello.tick, now
        self._send_info(now)

    def _on_sync(self, sync: protocol.Sync, now: int) -> None:
        if self._stage is DeviceStage.GREETED:
            self._stage, self._next_tick = DeviceStage.TICKING, sync.tick + 1
            self._cleared = False
            self._outputs.restart_mean(now)
        self._due = sync.time + signed(self._next_tick - sync.tick, TICK_BITS) * self._period
        self._heard_tick, self._heard_time = sync.tick, now

    def _take_tick(self, now: int) -> None:
        outputs = self._outputs
        counts = tuple(count % 2**self._bits for count in self._board.counts())
        means = outputs.pop_mean_inputs(now)
        outputs.on_tick(self._next_tick, now)
        stamp = self._next_tick % 2**TICK_BITS, now % 2**TIME_BITS
        sample = protocol.Sample(*stamp, outputs.state, outputs.key, *self._echo(), counts, means)
        self._board.send(protocol.encode(sample))
        self._next_tick, self._due = self._next_tick + 1, self._due + self._period
