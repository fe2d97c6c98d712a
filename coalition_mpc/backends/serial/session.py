"""An open session with a serial device: its clock, and its samples in order."""

from collections import deque
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from coalition_mpc.backends.serial import protocol
from coalition_mpc.backends.serial.device_clock import DeviceClock
from coalition_mpc.backends.serial.protocol import TICK_BITS, signed
from coalition_mpc.backends.serial.requirements import transfer_time
from coalition_mpc.rigfile.schema import Rig

_DELIVERY_MARGIN = 0.15  # of a period, for a sample to get from the line to the plant
_FIRST_SAMPLE_GRACE = 1.0  # s, added to the timeout
_LAG_READS = 10  # over which the quickest sample shows how slow the line is


class SessionStage(Enum):
    """A session goes through these in order."""

    SETTING_CLOCK = auto()
    """The device's ticks may still jump."""
    MEASURING_LAG = auto()
    """The samples only show how many ticks they take to arrive."""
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
        self._lags: dict[int, int] = {}
        self._silent_reads = 0

    @property
    def stage(self) -> SessionStage:
        """How far the session has come."""
        if not self._device_clock.is_set:
            return SessionStage.SETTING_CLOCK
        if len(self._lags) < _LAG_READS:
            return SessionStage.MEASURING_LAG
        return SessionStage.READY

    def sync(self, tick: int, tick_time: float, send_time: float) -> protocol.Sync:
        """The `Sync` that makes a tick's sample arrive just before `tick_time` on the host."""
        lead = transfer_time(self._rig, self.info.channels) + _DELIVERY_MARGIN * self._rig.period
        moment = self._device_clock.device_time(tick_time - lead)
        self._device_clock.note_sent(tick, send_time)
        return protocol.Sync(tick % 2**TICK_BITS, moment)

    def begin_read(self) -> None:
        """Count a read of the line. It counts as silent until `accept` takes a sample."""
        self._silent_reads += 1

    def accept(self, present_tick: int, sample: protocol.Sample) -> bool:
        """Queue a sample. Returns False if it is repeated, malformed or too far ahead."""
        newest, tick = self.newest, present_tick + signed(sample.tick - present_tick, TICK_BITS)
        repeated = newest is not None and signed(sample.tick - newest.tick, TICK_BITS) <= 0
        well_formed = len(sample.counts) == self.info.channels and np.isfinite(sample.inputs).all()
        if repeated or not well_formed or tick > present_tick + self._timeout_ticks:
            return False
        self.newest, self._silent_reads = sample, 0
        self._device_clock.take_echo(present_tick, sample)
        self._queue.append((tick, sample))
        return True

    def pop_due(self, present_tick: int) -> Iterator[tuple[int, protocol.Sample]]:
        """Remove and yield the samples up to the present tick, each with its own tick."""
        while self._queue and self._queue[0][0] <= present_tick:
            yield self._queue.popleft()

    def measure_lag(self, present_tick: int, sample_tick: int) -> int:
        """Note how late a sample is. Returns the smallest lag so far, in ticks."""
        self._lags[present_tick] = present_tick - sample_tick  # a read's newest sample comes last
        return min(self._lags.values())

    def is_stale(self, ticks_behind: int) -> bool:
        """Whether samples have stopped, or still come but leave the estimator too far behind."""
        if self._silent_reads == 0:
            return ticks_behind > 2 * self._timeout_ticks
        allowed = self._timeout_ticks
        if self.newest is None:
            allowed += self._rig.step_at(_FIRST_SAMPLE_GRACE)
        return self._silent_reads > allowed
