"""Measures how long a serial line holds a sample back, and places the device's ticks to suit.

The host reads only at its own ticks, so it cannot time a sample's arrival. It can see that a sample
was not there yet. So it has the samples taken earlier and earlier, until they are all in time.
"""

import math
from collections import deque

_SEARCH_STEP, _LARGEST_SEARCH_STEP = 0.1, 0.001  # of a period; s
_TIMELY_READS = 16  # in a row, which end the search
_MOST_READS = 150  # after which the search ends anyway
_RECENT_READS = 8
_MARGIN = 0.1  # of a period, on top of the longest round trip that was seen
_LONGEST_TRIP, _LONGEST_LEAD = 0.65, 0.7  # of a period; the rest is for the command
_RAISE = 0.02  # of a period, for a late sample after the search
_RELAX = _RAISE / 500  # for a timely one


class LineTiming:
    """A sample is taken `lead` seconds before the plant's tick, and is read `lag` ticks after it.

    All times include a frame's way to the device. `transfer` is the bytes' time on the wire.
    """

    def __init__(self, period: float, transfer: float) -> None:
        self._period, self._transfer = period, transfer
        self._round_trip = self._measured_lead = self.lead = transfer
        self._recent_waits: deque[float] = deque(maxlen=_RECENT_READS)
        self._reads = self._timely_reads = 0
        self.lag = 0
        self.is_measured = False

    def search(self, waited: float) -> None:
        """Take a read whose oldest sample had not come `waited` seconds after it was taken."""
        step = min(_SEARCH_STEP * self._period, _LARGEST_SEARCH_STEP)
        self._recent_waits.append(waited)
        self._reads += 1
        self._timely_reads += 1
        if waited > self._round_trip - step / 2:
            # One long wait may be chance, and adds only a step. A wait that all samples had is not.
            shared = min(self._recent_waits) if self._reads >= _RECENT_READS else 0.0
            self._round_trip, self._timely_reads = max(self._round_trip, shared) + step, 0
        on_their_way, self.lead = divmod(self._round_trip, self._period)
        if self._timely_reads >= _TIMELY_READS + on_their_way or self._reads >= _MOST_READS:
            self._end_search()

    def follow(self, was_late: bool) -> None:
        """Take a read after the search. A USB chip's timer drifts against the plant's ticks."""
        lead = self.lead + (_RAISE if was_late else -_RELAX) * self._period
        self.lead = min(max(lead, self._measured_lead), _LONGEST_LEAD * self._period)

    def _end_search(self) -> None:
        periods = self._round_trip / self._period
        self.lag = math.ceil(periods - _LONGEST_TRIP)
        lead = min(periods + _MARGIN - self.lag, _LONGEST_LEAD) * self._period
        self.lead = self._measured_lead = max(lead, self._transfer)
        self.is_measured = True
