"""Follows a serial device's clock, which drifts against the host's and wraps."""

from collections import deque

from coalition_mpc.backends.serial import protocol

_WINDOW = 12  # echoes; the quickest of them has hardly waited for the scheduler at either end
_REMEMBERED = 256  # frames sent
_GAIN = 0.25
_MOST_DRIFT = 0.02  # of a period in a period; a ceramic resonator is off by up to 0.005


class DeviceClock:
    """Learns from the device's echoes when a frame that is sent now will be heard there."""

    def __init__(self, period: float) -> None:
        self._most = _MOST_DRIFT * period * 1e6
        self._sent: dict[int, float] = {}
        self._offsets: deque[float] = deque(maxlen=_WINDOW)
        self._offset = 0.0  # us

    @property
    def is_set(self) -> bool:
        """Whether the clock only creeps from now on, and no longer jumps."""
        return len(self._offsets) == _WINDOW

    def sent(self, tick: int, now: float) -> None:
        """Note when, on the host's clock, the frame of this tick leaves."""
        self._sent[tick] = now
        if len(self._sent) > _REMEMBERED:
            del self._sent[next(iter(self._sent))]

    def heard(self, present_tick: int, echo: protocol.Info | protocol.Sample) -> bool:
        """Take the device's word on when it heard a frame. Whether that is news."""
        tick = present_tick + protocol.signed(echo.heard_tick - present_tick, protocol.TICKS)
        if (sent := self._sent.pop(tick, None)) is None:
            return False
        error = protocol.signed(round(echo.heard_time - sent * 1e6 - self._offset), protocol.TIMES)
        creeping = self.is_set
        self._offsets.append(self._offset + error)
        change = min(self._offsets) - self._offset
        self._offset += min(max(_GAIN * change, -self._most), self._most) if creeping else change
        return True

    def device_time(self, moment: float) -> int:
        """The device's time, us, at which it hears a frame sent at the host's `moment`, s."""
        return round(moment * 1e6 + self._offset) % (1 << protocol.TIMES)
