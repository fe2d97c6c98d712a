"""Which commands and switches the plant takes: those of its run, its step and its nodes."""

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.events import EventFilter, Finding
from coalition_mpc.agents.plant.leadership import Leadership
from coalition_mpc.agents.plant.liveness import Liveness
from coalition_mpc.agents.plant.step_counter import StepCounter
from coalition_mpc.model.system import System


class Admission:
    """Looks only at who has sent a message, and for which step."""

    def __init__(
        self,
        system: System,
        run: int,
        liveness: Liveness,
        leadership: Leadership,
        counter: StepCounter,
        events: EventFilter,
    ) -> None:
        self._rig, self._run, self._filter = system.digest, run, events
        self._liveness, self._leadership, self._counter = liveness, leadership, counter

    def objection(self, message: m.Command | m.Switch, phase: m.Phase) -> tuple[str, list[Finding]]:
        """The cause for which to drop a message, or "", and what to tell the user of its sender."""
        liveness, ignored = self._liveness, self._filter.ignored_process
        node = message.sender if isinstance(message, m.Command) else liveness.arbiter
        known = node < liveness.arbiter or isinstance(message, m.Switch)
        name = liveness.names[node] if known else f"controller number {node + 1}"
        if message.run != self._run:
            return "another run", []
        if message.rig != self._rig:
            return "another rig", [*ignored(node, message.rig, name, "has a different rig file")]
        if not (known and message.instance):
            return "malformed", []
        if not self._is_current(message, phase):
            return "stale", []
        if liveness.admits(node, message.instance):
            return "", []
        if not liveness.is_new_duplicate(node, message.instance):
            return "second copy", []
        return "second copy", [*ignored(node, message.instance, name, "runs twice")]

    def _is_current(self, message: m.Stamped, phase: m.Phase) -> bool:
        leadership, counter = self._leadership, self._counter
        if phase is not m.RUNNING:
            return (message.step, message.epoch) == (counter.step, leadership.epoch)
        if isinstance(message, m.Switch):  # all but a commit may be late, within their epoch
            since = leadership.switch_step <= message.step <= counter.last_opened[0]
            return since and message.epoch == leadership.epoch
        return (message.step, message.epoch) == counter.last_opened
