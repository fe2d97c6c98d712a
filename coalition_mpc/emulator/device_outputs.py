"""The motor outputs of the emulator's device. Times are microseconds on its clock, which wraps."""

from collections.abc import Callable, Sequence

from coalition_mpc.backends.serial import protocol
from coalition_mpc.backends.serial.protocol import TICK_BITS, TIME_BITS, signed

_LARGEST_INPUT = 1e20


class InputAverage:
    """The mean over time of each channel's input, which a `Sample` reports."""

    def __init__(self, channels: int, now: int) -> None:
        self._integrals, self._duration, self._updated = [0.0] * channels, 0, now

    def restart(self, now: int) -> None:
        """Forget everything before now."""
        self._integrals, self._duration, self._updated = [0.0] * len(self._integrals), 0, now

    def add(self, inputs: Sequence[float], now: int) -> None:
        """Count inputs that have been held from the last call until now."""
        span = (now - self._updated) % 2**TIME_BITS
        self._integrals = [s + span * u for s, u in zip(self._integrals, inputs, strict=True)]
        self._duration, self._updated = self._duration + span, now

    def means(self) -> tuple[float, ...]:
        """The means since the restart."""
        return tuple(integral / max(self._duration, 1) for integral in self._integrals)


class MotorOutputs:
    """Follows each `Drive` at its tick, and cuts the motors. `set_motors` is the board's."""

    def __init__(
        self, set_motors: Callable[[int, Sequence[float]], None], channels: int, now: int
    ) -> None:
        self.state = protocol.OFF
        self.key = 0
        """A `Drive` must carry it. It changes at each cut, which makes older commands void."""
        self.last_command_time = now
        """When a `Drive` last took effect. The watchdog counts from then."""
        self._set_motors, self._inputs = set_motors, [0.0] * channels
        self._average = InputAverage(channels, now)
        self._pending: protocol.Drive | None = None
        self._last_command_tick = 0
        set_motors(self.state, self._inputs)

    @property
    def is_on(self) -> bool:
        """Whether the motors are enabled."""
        return self.state == protocol.ON

    def on_drive(self, drive: protocol.Drive, next_tick: int, now: int) -> None:
        """Keep a command until its tick, or follow it at once if it is a little late."""
        if drive.key != self.key or len(drive.inputs) != len(self._inputs):
            return
        if not all(abs(value) < _LARGEST_INPUT for value in drive.inputs):
            self.cut(protocol.OFF, now)
            return
        ahead = signed(drive.tick - next_tick, TICK_BITS)
        newer = not self.is_on or signed(drive.tick - self._last_command_tick, TICK_BITS) > 0
        if 0 <= ahead <= 1:
            self._pending = drive
        elif -2 <= ahead < 0 and newer:
            self._follow(drive, now)

    def on_tick(self, tick: int, now: int) -> None:
        """Follow the command that is due. From the second tick without one, halve the inputs."""
        if self._pending is not None and signed(self._pending.tick - tick, TICK_BITS) <= 0:
            self._follow(self._pending, now)
            self._pending = None
        elif self.is_on and signed(tick - self._last_command_tick, TICK_BITS) > 1:
            self._set(protocol.ON, [value / 2 for value in self._inputs], now)

    def cut(self, state: int, now: int) -> None:
        """Switch the motors off and drop a pending command. `state` gives the cause."""
        if self.is_on or self._pending is not None:
            self.key, self._pending = (self.key + 1) % 256, None
            self._set(state, [0.0] * len(self._inputs), now)

    def restart_mean(self, now: int) -> None:
        """Leave everything before now out of the next mean."""
        self._average.restart(now)

    def pop_mean_inputs(self, now: int) -> tuple[float, ...]:
        """Return the mean inputs since the last call, and begin the next mean."""
        self._average.add(self._inputs, now)
        means = self._average.means()
        self._average.restart(now)
        return means

    def _follow(self, drive: protocol.Drive, now: int) -> None:
        self.last_command_time, self._last_command_tick = now, drive.tick
        self._set(protocol.ON, list(drive.inputs), now)

    def _set(self, state: int, inputs: list[float], now: int) -> None:
        self._average.add(self._inputs, now)
        self.state, self._inputs = state, inputs
        self._set_motors(state, inputs)
