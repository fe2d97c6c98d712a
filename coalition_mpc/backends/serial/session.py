"""An open session with a serial device: its clock, and its samples in order."""

from collections import deque
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from coalition_mpc.backends.serial import protocol
from coalition_mpc.backends.serial.device_clock import DeviceClock
from coalition_mpc.backends.serial.line_timing import LineTiming
from coalition_mpc.backends.serial.protocol import TICK_BITS, TIME_BITS, signed
from coalition_mpc.backends.serial.requirements import transfer_time, wire_time
from coalition_mpc.rigfile.schema import Rig

_FIRST_SAMPLE_GRACE = 1.0  # s, added to the timeout
_SYNC_TICKS = 3  # until the device's ticks have surely followed a `Sync`


class SessionStage(Enum):
    """A session goes through these in order."""

    SETTING_CLOCK = auto()
    """The device's ticks may still jump."""
    MEASURING_LINE = auto()
    """The samples only show how long they take to arrive."""
    READY = auto()
    """The samples are measurements."""


class Session:
    """Lasts from the device's answer to `Hello` until it restarts, falls silent or is unplugged."""

    def __init__(self, rig: Rig, info: protocol.Info, device_clock: DeviceClock) -> None:
        self.info = info
        self.newest: protocol.Sample | None = None
        self._rig, self._device_clock = rig, device_clock
        self._timeout_ticks = rig.step_at(rig.timeout)
        self._queue: deque[tuple[int, protocol.Sample]] = deque()
        self.timing = LineTiming(rig.period, transfer_time(rig, info.channels))
        self._ready_tick: int | None = None  # the first whose sample is a measurement
        self._last_read: tuple[int, float] | None = None  # its tick and its time
        self._silent_reads = 0

    @property
    def stage(self) -> SessionStage:
        """How far the session has come."""
        if not self._device_clock.is_set:
            return SessionStage.SETTING_CLOCK
        return SessionStage.READY if self.timing.is_measured else SessionStage.MEASURING_LINE

    @property
    def command_time(self) -> float:
        """Seconds after the plant's tick within which a `Drive` must leave to be in time."""
        drive, sync = (
            wire_time(self._rig, kind, self.info.channels)
            for kind in (protocol.Drive, protocol.Sync)
        )
        return self._rig.period - self.timing.lead - (drive - sync)

    def sync(self, tick: int, tick_time: float, send_time: float) -> protocol.Sync:
        """The `Sync` that makes samples arrive just before the host's ticks."""
        moment = self._device_clock.device_time(tick_time - self.timing.lead)
        self._device_clock.note_sent(tick, send_time)
        return protocol.Sync(tick % 2**TICK_BITS, moment)

    def take(self, present_tick: int, now: float, samples: list[protocol.Sample]) -> int:
        """Queue the samples of the read that began at `now`. Returns how many were refused."""
        accepted = [sample for sample in samples if self._accept(present_tick, sample)]
        self._silent_reads = 0 if accepted else self._silent_reads + 1
        if accepted and self._last_read is not None:
            self._time_line(present_tick, accepted[0], *self._last_read)
        self._last_read = present_tick, now
        return len(samples) - len(accepted)

    def is_measurement(self, tick: int) -> bool:
        """Whether this tick's sample was taken after the device's ticks had stopped jumping."""
        return self._ready_tick is not None and tick >= self._ready_tick

    def pop_due(self, present_tick: int) -> Iterator[tuple[int, protocol.Sample]]:
        """Remove and yield the samples up to the present tick, each with its own tick."""
        while self._queue and self._queue[0][0] <= present_tick:
            yield self._queue.popleft()

    def is_stale(self, ticks_behind: int) -> bool:
        """Whether samples have stopped, or still come but leave the estimator too far behind."""
        if self._silent_reads == 0:
            return ticks_behind > 2 * self._timeout_ticks
        allowed = self._timeout_ticks
        if self.newest is None:
            allowed += self._rig.step_at(_FIRST_SAMPLE_GRACE)
        return self._silent_reads > allowed

    def _accept(self, present_tick: int, sample: protocol.Sample) -> bool:
        """Queue a sample. Returns False if it is repeated, malformed or too far ahead."""
        newest, tick = self.newest, present_tick + signed(sample.tick - present_tick, TICK_BITS)
        repeated = newest is not None and signed(sample.tick - newest.tick, TICK_BITS) <= 0
        well_formed = len(sample.counts) == self.info.channels and np.isfinite(sample.inputs).all()
        if repeated or not well_formed or tick > present_tick + self._timeout_ticks:
            return False
        self.newest = sample
        self._device_clock.take_echo(present_tick, sample)
        self._queue.append((tick, sample))
        return True

    def _time_line(
        self, present_tick: int, sample: protocol.Sample, read_tick: int, read_time: float
    ) -> None:
        """Learn from a sample that had not come at the previous read."""
        timing = self.timing
        if self.stage is SessionStage.MEASURING_LINE:
            waited = signed(self._device_clock.device_time(read_time) - sample.time, TIME_BITS)
            timing.search(waited / 1e6)
            if timing.is_measured:
                self._ready_tick = present_tick + _SYNC_TICKS
        elif self.is_measurement(tick := read_tick + signed(sample.tick - read_tick, TICK_BITS)):
            timing.follow(was_late=read_tick >= tick + timing.lag)
