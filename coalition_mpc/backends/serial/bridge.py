"""The bridge to a device that speaks the serial protocol.

The device samples and switches its motors at ticks on its own clock, which the bridge keeps in step
with the plant's. So the host's jitter reaches neither the measurements nor the forces.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from coalition_mpc.backends.bridge import Bridge
from coalition_mpc.backends.serial import protocol
from coalition_mpc.backends.serial.device_clock import DeviceClock
from coalition_mpc.backends.serial.port import Line
from coalition_mpc.backends.serial.protocol import TICKS, signed
from coalition_mpc.emulator.device import SHORTEST_PERIOD
from coalition_mpc.errors import InputError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import MAX_TIMEOUT, Rig

_HANDSHAKE = 4.0  # s; an Arduino restarts when its port is opened
_RETRY = 0.25  # s between two greetings, or two tries to open a port that has gone
_SLACK = 0.15  # of a period, for a sample to get from the line to the plant
_MOST_ON_LINE = 0.5  # of a period; the rest is for the controllers
_LAG_READS = 10  # over which the quickest sample shows how slow the line is
_STOP = 3 * protocol.encode(protocol.Stop())  # one may be damaged


class SerialBridge(Bridge):
    """Raises `InputError` if the first connection fails. Later ones are tried until they work."""

    def __init__(
        self,
        rig: Rig,
        port: str,
        open_line: Callable[[], Line],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        _require_fit(rig, max(rig.channels) + 1)
        super().__init__(rig, clock)
        self._port, self._open_line = port, open_line
        self._channels = list(rig.channels)
        self._motors = [c for c, cart in zip(rig.channels, rig.carts, strict=True) if cart.driven]
        self._gains = np.array([cart.force_gain * cart.driven for cart in rig.carts])
        self._scales = np.array([cart.hardware.scale for cart in rig.carts])
        self._counts = [round(c.hardware.zero / c.hardware.scale) for c in self.rig.carts]
        self._has_worked = False
        self._problem = ""  # why there is no session
        self._line: Line | None = open_line()
        self._begin()

    def close(self) -> None:
        """Halt, and let go of the port."""
        self.halt()
        if self._line is not None:
            self._line.close()
        self._line = None

    def _begin(self) -> None:
        """Forget the session, and shake hands anew."""
        self._decoder, self._device_clock = protocol.Decoder(), DeviceClock(self.rig.period)
        self._info: protocol.Info | None = None
        self._newest: protocol.Sample | None = None
        self._samples: deque[tuple[int, protocol.Sample]] = deque()
        self._lags: dict[int, int] = {}
        self._key: int | None = None
        self._started = None
        self._first_try: float | None = None
        self._next_try, self._silence, self._noise, self._called = 0.0, 0, 0, False

    def _exchange(self, now: float) -> str:
        if self._line is None and now >= self._next_try:
            self._next_try = now + _RETRY
            with suppress(InputError):
                self._line = self._open_line()
                self._begin()
        try:
            data = b"" if self._line is None else self._line.read()
        except OSError as error:
            data = b""
            self._lose_port(error)
        self._noise += len(data)
        self._silence += 1
        damaged, frames = self._decoder.damaged, self._decoder.feed(data)
        if self._info is not None:
            self.troubles["damaged frames"] += self._decoder.damaged - damaged
        for frame in frames:
            if isinstance(frame, protocol.Info):
                self._on_info(frame)
            elif isinstance(frame, protocol.Sample) and self._info is not None:
                self._on_sample(frame)
        if self._info is None:
            return self._greet(now)
        self._send_sync(self._info.channels)
        return self._take_samples()

    def _greet(self, now: float) -> str:
        if self._line is not None and now >= self._next_try:
            self._next_try = now + _RETRY
            period, timeout = round(self.rig.period * 1e6), round(self.rig.timeout * 1e6)
            self._device_clock.sent(self.tick, self._clock())
            self._send(
                protocol.encode(
                    protocol.Hello(protocol.VERSION, self.tick % 2**TICKS, period, timeout)
                )
            )
        self._first_try = now if self._first_try is None else self._first_try
        if not self._has_worked and now > self._first_try + _HANDSHAKE:
            raise InputError(f"{self._port}: {self._explain_silence()}")
        return self._problem or f"waiting for the device on {self._port}"

    def _explain_silence(self) -> str:
        if self._called:
            return "the device calls, but does not hear. Check the wire to its receive pin"
        if self._noise:
            return (
                f"the device sends bytes that make no frame at {self.rig.hardware.baud} baud. Most "
                "likely the baud rate is wrong (hardware.baud), or it runs other firmware"
            )
        return (
            f"no answer in {_HANDSHAKE:g} s. Check that this is the rig's port, that the firmware "
            f"is loaded, and that its baud rate is {self.rig.hardware.baud} (hardware.baud)"
        )

    def _on_info(self, info: protocol.Info) -> None:
        if self._info is not None:
            if not info.flags & protocol.GREETED:
                self._lose_session(
                    f"the device on {self._port} has restarted, or its watchdog has hung up"
                )
            return
        self._called = True
        _require_match(self.rig, info, self._port)
        if self._has_worked and info.flags & protocol.CLEARED:
            self._problem = (
                "the device has restarted and cleared its counters, so the positions are unknown. "
                "Put the carts at rest, and start the run again"
            )
        elif info.flags & protocol.GREETED and self._device_clock.heard(self.tick, info):
            self._info, self._silence = info, 0

    def _on_sample(self, sample: protocol.Sample) -> None:
        assert self._info is not None
        newest, tick = self._newest, self.tick + signed(sample.tick - self.tick, TICKS)
        repeated = newest is not None and signed(sample.tick - newest.tick, TICKS) <= 0
        sound = len(sample.counts) == self._info.channels and np.isfinite(sample.inputs).all()
        if repeated or not sound or tick > self.tick + self._patience:
            self.troubles["samples out of order"] += 1
            return
        self._newest, self._silence = sample, 0
        self._device_clock.heard(self.tick, sample)
        self._samples.append((tick, sample))

    def _send_sync(self, channels: int) -> None:
        lead = _on_line(self.rig, channels) + _SLACK * self.rig.period
        moment = self._device_clock.device_time(self.time_of(self.tick) - lead)
        self._device_clock.sent(self.tick, self._clock())
        self._send(protocol.encode(protocol.Sync(self.tick % 2**TICKS, moment)))

    def _take_samples(self) -> str:
        if self._info is None:  # the port went while the last frame was written
            return self._problem
        while self._samples and self._samples[0][0] <= self.tick:
            self._take(*self._samples.popleft(), self._info.bits)
        forces = self._estimator.forces
        if self._enabled is not None and self.tick not in forces and forces:
            forces[self.tick] = forces[max(forces)]  # a skipped tick: the device holds its inputs
        behind = 0 if self._started is None else self.tick - self._lag - self._estimator.tick
        if self._silence > self._patience + (self._newest is None) * self.rig.step_at(1.0) or (
            behind > 2 * self._patience and not self._silence
        ):
            self._lose_session(
                f"measurements are stale: none from {self._port} for {self.rig.timeout:g} s"
            )
            return self._problem
        return "setting the device's clock" if self._started is None else self._check_motors()

    def _take(self, tick: int, sample: protocol.Sample, bits: int) -> None:
        self._counts = [
            count + signed(sample.counts[channel] - count, bits)
            for count, channel in zip(self._counts, self._channels, strict=True)
        ]
        if len(self._lags) < _LAG_READS:
            if self._device_clock.is_set:
                self._lags[self.tick] = self.tick - tick  # a read's newest sample comes last
                self._lag = min(self._lags.values())
            return
        self._has_worked, self._problem = True, ""
        self._estimator.forces[tick - 1] = self._gains * np.array(sample.inputs)[self._channels]
        self._measure(tick, self._scales * self._counts)

    def _check_motors(self) -> str:
        sample = self._newest
        assert sample is not None
        if sample.motors == protocol.MISCOUNTED:
            return (
                "the device has missed encoder steps, so the positions are unknown. A cart moved "
                "faster than it can count, or an encoder's signals are noisy"
            )
        if self._key is not None and sample.key != self._key:
            if sample.motors == protocol.WATCHDOG:
                return (
                    f"the device's watchdog cut the motors: no command for {self.rig.timeout:g} s"
                )
            return "the device has cut the motors"
        if self._key is None and sample.motors == protocol.ON:
            self._send(_STOP)
            return "waiting for the device to cut the motors"
        if self._enabled is not None and sample.motors != protocol.ON:
            waited = self._estimator.tick - self._enabled
            return "the device does not take commands" * (waited > self._patience)
        return ""

    def _drive(self, inputs: Floats) -> None:
        if self._info is None or self._newest is None or self._alarm:
            return
        # The device changes its key whenever it cuts the motors. Only a halt makes us take the new
        # one, so that nothing but a new arming starts them again.
        if self._key is None:
            self._key = self._newest.key
        values = np.zeros(self._info.channels)
        values[self._motors] = inputs
        tick = self.tick + 1
        self._estimator.forces[tick] = self._to_forces @ inputs
        self._send(
            protocol.encode(protocol.Drive(tick % 2**TICKS, self._key, tuple(values.tolist())))
        )

    def _cut(self) -> None:
        self._key = None
        self._send(_STOP)

    def _send(self, data: bytes) -> None:
        try:
            if self._line is not None:
                self._line.write(data)
        except OSError as error:
            self._lose_port(error)

    def _lose_port(self, error: OSError) -> None:
        line, self._line = self._line, None
        if line is not None:
            line.close()
        self._lose_session(f"the port {self._port} is gone ({error.strerror}). Check the cable")

    def _lose_session(self, problem: str) -> None:
        self._begin()
        self._problem = problem
        self._alarm = self._alarm or problem
        self.troubles["lost connections"] += 1


def _on_line(rig: Rig, channels: int) -> float:
    """Seconds that a `Sync` and a `Sample` take to cross the line."""
    size = protocol.length(protocol.Sync, channels) + protocol.length(protocol.Sample, channels)
    return 10 * size / rig.hardware.baud


def _require_fit(rig: Rig, channels: int) -> None:
    if channels > protocol.MAX_CHANNELS:
        raise InputError(
            f"{rig.name} needs {channels} channels, and a serial device has "
            f"{protocol.MAX_CHANNELS} at most: use ros2_control"
        )
    if not (rig.period >= SHORTEST_PERIOD / 1e6 and rig.timeout <= MAX_TIMEOUT):
        raise InputError(
            f"a serial device takes periods from {SHORTEST_PERIOD / 1e6:g} to {MAX_TIMEOUT / 4:g} "
            f"s, and {rig.name} has {rig.period:g} s"
        )
    if (share := _on_line(rig, channels) / rig.period) > _MOST_ON_LINE:
        raise InputError(
            f"a baud rate of {rig.hardware.baud} is too slow for {channels} channels every "
            f"{rig.period:g} s: hardware.baud must match the firmware's, and be at least "
            f"{rig.hardware.baud * share / _MOST_ON_LINE:.0f}"
        )


def _require_match(rig: Rig, info: protocol.Info, port: str) -> None:
    if info.version != protocol.VERSION:
        raise InputError(
            f"{port}: the device speaks version {info.version} of the protocol, and this release "
            f"version {protocol.VERSION}. Load the firmware that came with it"
        )
    chosen = all(cart.hardware.channel is not None for cart in rig.carts)
    if max(rig.channels) >= info.channels or (info.channels != len(rig.carts) and not chosen):
        raise InputError(
            f"{port}: wrong number of carts: the device has {info.channels} channels, and "
            f"{rig.name} has {len(rig.carts)} carts, on channels up to {max(rig.channels)}. Check "
            "the rig file and the firmware's pins.h; to use some channels only, give every cart "
            "its hardware.channel"
        )
    _require_fit(rig, info.channels)
    if not 8 <= info.bits <= 32:
        raise InputError(f"{port}: the device's counters must have 8 to 32 bits, not {info.bits}")
    for cart in rig.carts:
        stretch = max(map(abs, cart.limits.velocity)) * rig.timeout
        if stretch >= cart.hardware.scale * 2 ** (info.bits - 1):
            raise InputError(
                f"{port}: at its top speed, {cart.name} could wrap a counter of {info.bits} bits "
                "unseen. Check its hardware.scale, or shorten hardware.timeout"
            )
