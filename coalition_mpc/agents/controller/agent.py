"""One subsystem's controller."""

from collections.abc import Iterator, Sequence

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.controller.designs import PreparedDesigns
from coalition_mpc.agents.controller.leader import Leader, NeighbourPlans
from coalition_mpc.agents.controller.voter import Voter
from coalition_mpc.agents.failures import FailureReporter
from coalition_mpc.agents.job_runner import JobRunner, run_now
from coalition_mpc.agents.run_binding import RunBinding
from coalition_mpc.agents.validation import (
    DropCounts,
    is_finite_vector,
    is_valid_design,
    is_valid_plan,
)
from coalition_mpc.coalitions.game import Game
from coalition_mpc.control.design import Design
from coalition_mpc.control.law import Action
from coalition_mpc.schemes.store import ProgramStore

_NOTHING = np.zeros(0)
_NO_ACTION = Action(_NOTHING, _NOTHING, 0, _NOTHING, _NOTHING)
_AHEAD = 3  # steps by which a neighbour can be ahead of this controller


class ControllerAgent:
    """Answers every step, commands the coalition that it leads, and plays the game.

    `receive` yields the command before it plans for the next step, so send each message as it
    comes.
    """

    def __init__(
        self,
        store: ProgramStore,
        game: Game,
        index: int,
        instance: int,
        run: int = 0,
        run_job: JobRunner = run_now,
    ) -> None:
        self.system, self.index, self.instance = store.system, index, instance
        self._controlled = store.controlled
        self.binding = RunBinding(run, self.system.digest)
        self.dropped = DropCounts()
        self.changes = ""
        """The changes of settings that are in force."""
        self.hears: frozenset[int] = frozenset()
        """The subsystems whose plans it needs, now or under the partition on offer."""
        self.speaks_for: frozenset[int] = frozenset()
        """The subsystems whose plans it publishes, likewise."""
        # Connecting costs more than listening, so under free coalitions neighbours stay connected.
        self._always_heard: frozenset[int] = frozenset()
        self._voter = Voter(game, index)
        self._neighbours = self.system.neighbours[index]
        self._designs = PreparedDesigns(store, run_job)
        self._failures = FailureReporter(self.system.names[index], self._stamp)
        self._leader: Leader | None = None
        self._heard: NeighbourPlans = {}
        self._last_taken = -1  # the last running step
        self._latest = (0, 0)  # the epoch and step of the newest step of any phase
        self._unanswered: m.Step | None = None  # waits for opinions or plans
        self._last_command: m.Command | None = None

    def receive(self, message: m.Message, is_alone: bool = False) -> Iterator[m.Message]:
        """Handle one message, and yield the answers.

        A leader `is_alone` if it commands the whole rig for a caller that has made the step. Then
        nobody reads its plans, and the step's arrays are known to fit.
        """
        try:
            if isinstance(message, m.Step):
                if (answer := self._on_step(message, is_alone)) is not None:
                    yield answer
            elif isinstance(message, m.Plan):
                self._on_plan(message)
            elif isinstance(message, m.Opinion):
                self._on_opinion(message)
            step, leader = self._unanswered, self._leader
            if step is None or (
                step.lockstep and step.free and not self._voter.is_up_to_date(step.step)
            ):
                return
            plans, action = leader.lead(step, self._heard) if leader else ([], None)
            yield from plans
            if leader and action is None:
                return
            yield self._answer(step, action)
            if step.free and (opinion := self._voter.play(step)) is not None:
                yield opinion
            if leader:
                leader.plan_ahead(step)
                yield from () if is_alone else leader.plans(step)
                leader.listen(self._heard)
        except Exception as error:  # noqa: BLE001 - the plant stops the rig, and names it
            yield from self._failures.report(error)

    def prepare(self, designs: Sequence[Design]) -> tuple[int, ...]:
        """Take designs between steps. Return the ids of those that are ready."""
        self._keep(tuple(design.id for design in designs), designs)
        return tuple(self._designs.leaders)

    def _stamp(self) -> tuple[int, int, int]:
        epoch, step = self._latest
        return self.binding.run, step, epoch

    def _on_step(self, step: m.Step, is_alone: bool) -> m.Command | None:
        """The answer, unless the step is one to take."""
        if not self.binding.admits(step):
            self.dropped["another run"] += 1
            return None
        if step.rig != self.system.digest:
            self.dropped["another rig"] += 1
            return self._command(step)  # so that the plant can name this node
        running, last = step.phase == m.RUNNING, self._last_command
        if running and last is not None and last.step == step.step and last.epoch == step.epoch:
            return last  # the plant asks again, so it has not heard
        checked, stamp = self._designs.leaders.get(step.design), (step.epoch, step.step)
        if not (is_alone or self._is_valid(step, running, checked)):
            self.dropped["malformed"] += 1
            return None
        if stamp < self._latest or step.step <= self._last_taken:
            self.dropped["stale"] += 1
            return None
        self._latest, self._unanswered, self.changes = stamp, None, step.changes
        if step.instance not in (0, self.instance):
            return self._command(step)  # a second copy stands by
        if step.free and self._neighbours and not self._always_heard:
            self._always_heard = frozenset(self._controlled.nearby([self.index]))
            self.hears |= self._always_heard
        # Steps before the start have no order, so one without designs must not undo another.
        if running or step.wanted:
            self._keep(step.wanted, step.designs)
        if not running:
            return self._command(step)
        self._last_taken, self._unanswered = step.step, step
        self._leader = leader = self._designs.leaders.get(step.design)
        if not (leader is None or leader is checked or leader.accepts(step)):
            self.dropped["malformed"] += 1
            self._leader = None
        return None

    def _is_valid(self, step: m.Step, running: bool, leader: Leader | None) -> bool:
        players = len(self._neighbours) + 1 if step.free and running else 0
        return (
            step.receiver == self.index
            and is_finite_vector(step.activity, players)
            and len(step.strained) == players
            and len(step.wanted) <= 2
            and not (step.designs and any(map(self._is_malformed, step.designs)))
            and (leader is None or leader.accepts(step))
        )

    def _is_malformed(self, design: Design) -> bool:
        """The plant repeats a design until it is ready, and only the first copy is used."""
        return not (self._designs.has(design.id) or is_valid_design(design, self._controlled))

    def _keep(self, wanted: tuple[int, ...], new: Sequence[Design]) -> None:
        """Have the wanted designs ready, and say whose plans they need."""
        if self._designs.update(wanted, new):
            models = [leader.model for leader in self._designs.leaders.values()]
            self.hears = self._always_heard.union(*(model.neighbours for model in models))
            self.speaks_for = frozenset(i for model in models for i in model.members)

    def _answer(self, step: m.Step, action: Action | None) -> m.Command:
        self._unanswered, self._last_command = None, self._command(step, action)
        if self._heard:
            self._heard = {k: plans for k, plans in self._heard.items() if k > step.step}
        return self._last_command

    def _command(self, step: m.Step, action: Action | None = None) -> m.Command:
        """Without an action, it is only a sign of life."""
        leader = self._leader if action else None
        inputs, terms, mode, activity, shortfall = action or _NO_ACTION
        return m.Command(
            step.run,
            step.step,
            step.epoch,
            self.index,
            self.system.digest,
            self.instance,
            tuple(self._designs.leaders),
            step.design if leader else 0,
            inputs.ravel(),
            terms,
            mode,
            leader is not None and leader.fresh_plans,
            activity,
            shortfall,
        )

    def _on_plan(self, plan: m.Plan) -> None:
        sender, now = self.system.index.get(plan.subsystem), self._latest[1]
        if plan.run != self.binding.run:
            self.dropped["another run"] += 1
        elif sender is None or not is_valid_plan(plan, self.system, sender):
            self.dropped["malformed"] += 1
        elif not now <= plan.step <= now + _AHEAD or self._has_heard(sender, plan):
            self.dropped["stale"] += 1
        else:
            self._heard.setdefault(plan.step, {})[sender] = plan
            if self._leader is not None:
                self._leader.listen(self._heard)

    def _has_heard(self, sender: int, plan: m.Plan) -> bool:
        plans = self._heard.get(plan.step)
        return plans is not None and sender in plans and plans[sender].epoch >= plan.epoch

    def _on_opinion(self, opinion: m.Opinion) -> None:
        sender, require = self.system.index.get(opinion.subsystem, -1), self.dropped.require
        if (
            require(opinion.run == self.binding.run, "another run")
            and require(sender in self._neighbours, "malformed")
            and require(0 <= opinion.step <= self._latest[1] + _AHEAD, "stale")
        ):
            self._voter.hear(sender, opinion)
