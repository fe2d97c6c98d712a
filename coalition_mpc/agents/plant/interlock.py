"""The plant's phase, which says whether the motors may be driven."""

import numpy as np

from coalition_mpc.agents.messages import Phase
from coalition_mpc.agents.state_machine import StateMachine
from coalition_mpc.backends.interface import Reading
from coalition_mpc.model.arrays import is_any
from coalition_mpc.model.breaches import BreachDetector
from coalition_mpc.model.system import System

DISARMED = "disarmed"
_ENDING = "the run is ending"
DIVERGED = 1e50
"""A state of this size stops even a simulation."""

_ARMED = (Phase.RUNNING, Phase.STARTING, Phase.BRAKING)
_TRANSITIONS = {
    Phase.WAITING: (Phase.STARTING, Phase.STOPPED, Phase.FINISHED),
    Phase.STARTING: (Phase.RUNNING, Phase.WAITING, Phase.STOPPED, Phase.FINISHED),
    Phase.RUNNING: (Phase.BRAKING, Phase.WAITING, Phase.STOPPED, Phase.FINISHED),
    Phase.BRAKING: (Phase.WAITING, Phase.STOPPED, Phase.FINISHED),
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
        """Why the plant is waiting, braking or stopped."""
        self.first_stop: str | None = None
        """Why the run first stopped, even if it was reset since."""
        self.is_latched = False
        """Whether there has been a stop since the last reset. The rig may still be braking."""
        self.is_ending = False
        """Whether the run is ending, so that the rig cannot be armed again."""
        self._arm_when_able = self._was_ready = False
        self._armed_ticks = 0
        self._breaches = BreachDetector(system)
        self._objection = "nothing has been measured yet"
        self._button, self._button_is_known = "", True

    @property
    def phase(self) -> Phase:
        """The present phase."""
        return self._machine.state

    @property
    def is_armed(self) -> bool:
        """Whether the motors are on, or may come on without a further request."""
        return self._machine.state in _ARMED

    @property
    def arming_has_expired(self) -> bool:
        """Whether a real rig has been armed for too long without starting."""
        rig, is_starting = self._system.rig, self._real and self.phase is Phase.STARTING
        return is_starting and self._armed_ticks > rig.step_at(rig.safety.arming_timeout)

    def set_button(self, objection: str, is_known: bool) -> None:
        """Take why the stop button forbids arming, or "". It may not have been heard yet."""
        self._button, self._button_is_known = objection, is_known

    def arm_when_able(self) -> None:
        """Arm once, as soon as the measurements are fresh and the stop button is known."""
        self._arm_when_able = self.phase is Phase.WAITING

    def arm(self) -> str:
        """Arm the rig, if the last reading allows it. Return the reason for a refusal, or ""."""
        if self.is_latched:
            return f"stopped until reset: {self.reason}"
        if self.is_ending:
            return _ENDING
        refusal = self._objection or self._button
        if self.phase is Phase.WAITING and not refusal:
            self._enter(Phase.STARTING, "")
            self._armed_ticks = 0
        return refusal

    def run(self) -> None:
        """Begin to take steps, now that a first partition is in force."""
        self._enter(Phase.RUNNING, "")

    def latch(self, reason: str) -> bool:
        """Note a stop, which `brake` or `cut` must follow. Return whether it is a new one."""
        if self.is_latched or self.phase is Phase.FINISHED:
            return False
        self.is_latched, self.reason, self._arm_when_able = True, reason, False
        self.first_stop = self.first_stop or reason
        return True

    def end(self) -> None:
        """Note that the run is ending, which is no stop."""
        self.is_ending, self._arm_when_able = True, False

    def brake(self) -> None:
        """Let the plant alone drive the motors."""
        self._enter(Phase.BRAKING, self.reason if self.is_latched else _ENDING)

    def cut(self) -> None:
        """Note that the motors are off."""
        if self.is_latched and self.phase not in (Phase.STOPPED, Phase.FINISHED):
            self._enter(Phase.STOPPED, self.reason)
        elif self.is_armed:
            self._enter(Phase.WAITING, DISARMED)

    def reset(self) -> str:
        """Clear a stop, and stay disarmed. Return the reason for a refusal, or ""."""
        if self.phase is Phase.BRAKING:
            return "the plant is still braking"
        if self.phase is not Phase.STOPPED:
            return "the plant is not stopped"
        if self._button:
            return self._button
        self.is_latched = False
        self._enter(Phase.WAITING, DISARMED)
        return ""

    def finish(self) -> None:
        """End the run."""
        self.end()
        self._enter(Phase.FINISHED, self.first_stop or "")

    def inspect(self, reading: Reading, lacked_command: bool, skipped: int) -> str:
        """Take the reading that follows `skipped` ticks. Return the reason to stop, or "".

        `lacked_command` says that a missing command may be to blame for where the carts are.
        """
        breach = self._breaches.describe(reading.state, reading.measurement, not skipped)
        limit_stops = self._real or lacked_command
        self._objection = (
            reading.fault or self._divergence(reading) or (breach if limit_stops else "")
        )
        self._armed_ticks += 1 + skipped
        if self.phase is Phase.WAITING:
            objection = self._objection or self._button
            self.reason = f"{DISARMED}; {objection}" if objection else DISARMED
            # A fault after a good reading must not put the arming off until it has cleared.
            is_decided = self._was_ready if reading.fault else self._button_is_known
            self._was_ready = self._was_ready or not reading.fault
            if self._arm_when_able and is_decided:
                self._arm_when_able = False
                if refusal := self.arm():
                    return f"cannot arm: {refusal}"
        return self._objection if self.is_armed else ""

    def _enter(self, phase: Phase, reason: str) -> None:
        self._machine.move_to(phase)
        self.reason = reason

    def _divergence(self, reading: Reading) -> str:
        has_diverged = ~(np.abs(reading.state) < DIVERGED)
        if not is_any(has_diverged):
            return ""
        k = int(has_diverged.argmax())
        return f"{self._system.state_labels[k]} is {reading.state[k]}"
