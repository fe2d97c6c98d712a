"""Follows a serial device's clock, which drifts against the host's and wraps."""

from collections import deque

from coalition_mpc.backends.serial import protocol

_WINDOW = 12  # echoes; the quickest of them has hardly waited for the scheduler at either end
_MAX_SENT_FRAMES = 256  # that wait for their echo
_GAIN = 0.25
_MAX_DRIFT = 0.02  # of a period in a period; a ceramic resonator is off by up to 0.005


class DeviceClock:
    """Learns from the device's echoes when a frame that is sent now will be heard there."""

    def __init__(self, period: float) -> None:
        self._max_correction = _MAX_DRIFT * period * 1e6
        self._sent: dict[int, float] = {}
        self._offsets: deque[float] = deque(maxlen=_WINDOW)
        self._offset = 0.0  # us

    @property
    def is_set(self) -> bool:
        """Whether the offset has been found, and is corrected only slowly from now on."""
        return len(self._offsets) == _WINDOW

    def note_sent(self, tick: int, now: float) -> None:
        """Note when, on the host's clock, the frame of this tick leaves."""
        self._sent[tick] = now
        if len(self._sent) > _MAX_SENT_FRAMES:
            del self._sent[next(iter(self._sent))]

    def take_echo(self, present_tick: int, echo: protocol.Info | protocol.Sample) -> bool:
        """Take the time at which the device received a frame. Returns whether the echo is new."""
        tick = present_tick + protocol.signed(echo.heard_tick - present_tick, protocol.TICK_BITS)
        if (sent := self._sent.pop(tick, None)) is None:
            return False
        error = protocol.signed(
            round(echo.heard_time - sent * 1e6 - self._offset), protocol.TIME_BITS
        )
        was_set = self.is_set
        self._offsets.append(self._offset + error)
        change = min(self._offsets) - self._offset
        if was_set:
            change = min(max(_GAIN * change, -self._max_correction), self._max_correction)
        self._offset += change
        return True

    def device_time(self, moment: float) -> int:
        """The device's time, us, at which it hears a frame sent at the host's `moment`, s."""
        return round(moment * 1e6 + self._offset) % (1 << protocol.TIME_BITS)
