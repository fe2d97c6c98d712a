"""Whether the motors may be driven."""

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.backends.interface import Reading
from coalition_mpc.model.system import System

DISARMED = "disarmed"


class Interlock:
    """waiting -> starting -> running, and from any of them to stopped, which only a reset ends.

    A real rig stops at a limit. A simulated one goes on, so that the damage can be studied.
    """

    def __init__(self, system: System, real: bool) -> None:
        self._system, self._real = system, real
        self.phase = m.WAITING if real else m.STARTING
        self.reason = DISARMED if real else ""
        self.first_stop: str | None = None
        """Why the run first stopped, even if it was reset since."""
        self._arm_when_able = False
        self._objection = "nothing has been measured yet"

    def arm_when_able(self) -> None:
        """Arm at the first fresh measurement, once only."""
        self._arm_when_able = self.phase == m.WAITING

    def arm(self) -> str:
        """Arm now. Why not, or nothing."""
        if self.phase in (m.STOPPED, m.FINISHED):
            return f"stopped until reset: {self.reason}"
        if self.phase == m.WAITING and not self._objection:
            self.phase, self.reason = m.STARTING, ""
        return self._objection

    def stop(self, reason: str) -> bool:
        """Latch a stop. Whether it is a new one."""
        if self.phase in (m.STOPPED, m.FINISHED):
            return False
        self.phase, self.reason, self._arm_when_able = m.STOPPED, reason, False
        self.first_stop = self.first_stop or reason
        return True

    def reset(self) -> None:
        """Clear a stop. The rig stays disarmed."""
        if self.phase == m.STOPPED:
            self.phase, self.reason = m.WAITING, DISARMED

    def inspect(self, reading: Reading, blind: bool) -> str:
        """Take a reading. The reason to stop, or nothing.

        `blind` says that a missing command may be to blame for where the carts are.
        """
        self._objection = reading.fault or self._wrong_with(reading, self._real or blind)
        if self.phase == m.WAITING:
            self.reason = f"{DISARMED}; {self._objection}" if self._objection else DISARMED
            if self._arm_when_able and not reading.fault:
                self._arm_when_able = False
                return self.arm() and f"cannot arm: {self._objection}"
        return self._objection if self.phase in (m.STARTING, m.RUNNING) else ""

    def _wrong_with(self, reading: Reading, limits_stop: bool) -> str:
        system, state = self._system, reading.state
        if reading.measurement.size:  # the estimate looks ahead, and may be back inside already
            low, high = system.state_limits[:, ::2]
            past = (reading.measurement < low) | (reading.measurement > high)
            for i in np.flatnonzero(past).tolist():
                return system.describe_limit(2 * i, reading.measurement[i])
        beyond = system.beyond_limits(state)
        for k in np.flatnonzero(beyond).tolist() if beyond.any() else ():
            if not abs(state[k]) < 1e50:
                return f"{system.state_labels[k]} is {state[k]}"
            if limits_stop:
                return system.describe_limit(k, state[k])
        return ""
