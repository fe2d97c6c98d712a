"""Problems that the plant reports without stopping: the recorder's, and its own rate."""

from collections.abc import Mapping

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.agent import PlantAgent
from coalition_mpc.nodes.runtime import UNPUBLISHED, UNRECORDED
from coalition_mpc.output.tables import Summary

_SILENCE = 2.0  # s; the recorder beats several times in that
_LONGEST_WAIT = 15.0  # s that the start waits for a recorder
_TOO_MANY = 0.05  # of the deadlines
_ENOUGH_STEPS = 40
_FEWEST_MISSES = 10


def describe_losses(dropped: Mapping[str, int]) -> str:
    """Those counts in words, or ""."""
    counts = [f"{dropped[key]} {key}" for key in (UNRECORDED, UNPUBLISHED) if key in dropped]
    cause = "the recorder fell behind"
    if UNPUBLISHED in dropped:
        cause = "the steps left too little time"
    return f"{cause}, so messages were lost: {', '.join(counts)}" if counts else ""


class RecorderMonitor:
    """Holds the start until the recorder listens, and says when it fails or returns."""

    def __init__(self, agent: PlantAgent, expected: bool) -> None:
        self._agent, self._expected = agent, expected
        self._heard: float | None = None
        self._first_asked: float | None = None
        self._described_losses, self._is_losing = "", False
        self.problem = ""

    def is_ready(self, now: float) -> bool:
        """Whether the run may start."""
        self._first_asked = self._first_asked or now
        waited = now > self._first_asked + _LONGEST_WAIT
        return self._heard is not None or not self._expected or waited

    def hear(self, heartbeat: m.Heartbeat, now: float) -> list[m.Event]:
        """Take a heartbeat."""
        if heartbeat.run != self._agent.settings.run:
            return []
        self._heard = now
        return self._note(heartbeat.problem[:500])

    def check(self, now: float) -> list[m.Event]:
        """Notice silence, and the start of a loss."""
        return [*self._check_silence(now), *self._check_losses()]

    def _check_losses(self) -> list[m.Event]:
        text, was_losing = describe_losses(self._agent.dropped), self._is_losing
        self._described_losses, self._is_losing = text, text != self._described_losses
        if was_losing or not self._is_losing:
            return []
        return [self._agent.event("warning", "recorder", "recorder", f"{text}. Control goes on")]

    def _check_silence(self, now: float) -> list[m.Event]:
        if self._heard is None:
            silent = self._expected and self._agent.interlock.phase == m.RUNNING
        else:
            silent = now > self._heard + _SILENCE
        return self._note("the recorder is silent") if silent else []

    def _note(self, problem: str) -> list[m.Event]:
        changed, self.problem = problem != self.problem, problem
        if not changed:
            return []
        if not problem:
            return [self._agent.event("info", "recorder", "recorder", "recording again")]
        text = f"{problem}. Control goes on, unrecorded"
        return [self._agent.event("error", "recorder", "recorder", text)]


class RateMonitor:
    """Says so when the run cannot keep its rate."""

    def __init__(self, agent: PlantAgent, is_simulated: bool, is_composed: bool) -> None:
        self._agent = agent
        self._remedy = "Lengthen the period, or lighten the machine's load"
        if not is_composed:
            self._remedy = (
                "Try --composed, which runs the nodes in one process. Or lengthen the period, "
                "or lighten the machine's or network's load"
            )
        if is_simulated:
            self._remedy = "Slow the simulation down, or publish /clock in smaller steps"
        self._steps, self._misses, self._keeping = 0, 0, True

    def check(self, summary: Summary) -> list[m.Event]:
        """Judge the steps since the last judgement."""
        steps, misses = summary.steps - self._steps, summary.deadline_misses - self._misses
        if steps < _ENOUGH_STEPS:
            return []
        self._steps, self._misses = summary.steps, summary.deadline_misses
        kept, self._keeping = self._keeping, misses <= _TOO_MANY * steps
        if self._keeping or not kept:
            return []
        return [self._agent.event("warning", "rate", "plant", self._in_words(misses, steps))]

    def last_warning(self, summary: Summary) -> str:
        """Judge the whole run. One that is far too fast can stop before the first `check`."""
        steps, misses = summary.steps, summary.deadline_misses
        is_too_fast = misses > max(_TOO_MANY * steps, _FEWEST_MISSES)
        return self._in_words(misses, steps) if is_too_fast else ""

    def _in_words(self, misses: int, steps: int) -> str:
        return (
            f"not keeping {1 / self._agent.system.rig.period:g} Hz: {misses} deadlines were "
            f"missed in {steps} steps. {self._remedy}"
        )
