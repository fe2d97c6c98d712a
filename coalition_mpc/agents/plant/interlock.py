"""The plant's phase, which says whether the motors may be driven."""

import numpy as np

from coalition_mpc.agents.messages import Phase
from coalition_mpc.agents.state_machine import StateMachine
from coalition_mpc.backends.interface import Reading
from coalition_mpc.model.system import System

DISARMED = "disarmed"

_TRANSITIONS = {
    Phase.WAITING: (Phase.STARTING, Phase.STOPPED, Phase.FINISHED),
    Phase.STARTING: (Phase.RUNNING, Phase.STOPPED, Phase.FINISHED),
    Phase.RUNNING: (Phase.STOPPED, Phase.FINISHED),
    Phase.STOPPED: (Phase.WAITING, Phase.FINISHED),
    Phase.FINISHED: (Phase.FINISHED,),
}


class Interlock:
    """Owns the phase. A simulated plant needs no arming, and begins in `STARTING`.

    A real rig stops at a limit. A simulated one goes on, so that the damage can be studied.
    """

    def __init__(self, system: System, real: bool) -> None:
        self._system, self._real = system, real
        self._machine = StateMachine(_TRANSITIONS, Phase.WAITING if real else Phase.STARTING)
        self.reason = DISARMED if real else ""
        """Why the plant is waiting or stopped."""
        self.first_stop: str | None = None
        """Why the run first stopped, even if it was reset since."""
        self._arm_when_able = False
        self._objection = "nothing has been measured yet"

    @property
    def phase(self) -> Phase:
        """The present phase."""
        return self._machine.state

    def arm_when_able(self) -> None:
        """Arm at the first fresh measurement, once only."""
        self._arm_when_able = self.phase is Phase.WAITING

    def arm(self) -> str:
        """Arm the rig, if the last reading allows it. Return the reason for a refusal, or ""."""
        if self.phase in (Phase.STOPPED, Phase.FINISHED):
            return f"stopped until reset: {self.reason}"
        if self.phase is Phase.WAITING and not self._objection:
            self._enter(Phase.STARTING, "")
        return self._objection

    def run(self) -> None:
        """Begin to take steps, now that a first partition is in force."""
        self._enter(Phase.RUNNING, "")

    def stop(self, reason: str) -> bool:
        """Latch a stop. Return whether it is a new one."""
        if self.phase in (Phase.STOPPED, Phase.FINISHED):
            return False
        self._enter(Phase.STOPPED, reason)
        self._arm_when_able = False
        self.first_stop = self.first_stop or reason
        return True

    def reset(self) -> None:
        """Clear a stop. The rig stays disarmed."""
        if self.phase is Phase.STOPPED:
            self._enter(Phase.WAITING, DISARMED)

    def finish(self) -> None:
        """End the run."""
        self._enter(Phase.FINISHED, self.first_stop or "")

    def inspect(self, reading: Reading, lacked_command: bool) -> str:
        """Take a reading. Return the reason to stop, or "".

        `lacked_command` says that a missing command may be to blame for where the carts are.
        """
        self._objection = reading.fault or self._limit_passed(reading, self._real or lacked_command)
        if self.phase is Phase.WAITING:
            self.reason = f"{DISARMED}; {self._objection}" if self._objection else DISARMED
            if self._arm_when_able and not reading.fault:
                self._arm_when_able = False
                if refusal := self.arm():
                    return f"cannot arm: {refusal}"
        return self._objection if self.phase in (Phase.STARTING, Phase.RUNNING) else ""

    def _enter(self, phase: Phase, reason: str) -> None:
        self._machine.move_to(phase)
        self.reason = reason

    def _limit_passed(self, reading: Reading, limits_stop: bool) -> str:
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
