"""One subsystem's controller."""

from collections.abc import Iterator
from concurrent.futures import Future
from functools import partial

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.controller.leader import Heard, Leader
from coalition_mpc.agents.controller.voter import Voter
from coalition_mpc.agents.job_runner import JobRunner, run_now
from coalition_mpc.agents.run_binding import RunBinding
from coalition_mpc.agents.validation import DropCounts, is_finite_vector, is_valid_design
from coalition_mpc.coalitions.game import Game
from coalition_mpc.control.design import Design
from coalition_mpc.control.law import Action, CoalitionLaw
from coalition_mpc.control.programs import ProgramStore

_NOTHING = np.zeros(0)
_IDLE = Action(_NOTHING, _NOTHING, 0, _NOTHING)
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
        self._store, self._run_job, self.system = store, run_job, store.system
        self.index, self.instance = index, instance
        self.binding = RunBinding(run, self.system.digest)
        self.dropped = DropCounts()
        self.hears: frozenset[int] = frozenset()
        """The subsystems whose plans it needs, now or under the partition on offer."""
        self.speaks_for: frozenset[int] = frozenset()
        """The subsystems whose plans it publishes, likewise."""
        # Connecting costs more than listening, so under free coalitions neighbours stay connected.
        self._standing: frozenset[int] = frozenset()
        self._voter = Voter(game, index)
        self._neighbours = self.system.neighbours[index]
        self._building: dict[int, Future[Leader]] = {}
        self._prepared: dict[int, Leader] = {}
        self._leader: Leader | None = None
        self._heard: Heard = {}
        self._answered = -1  # the last running step taken
        self._latest = (0, 0)  # the epoch and step of the newest step of any phase
        self._last_command: m.Command | None = None
        self._held: m.Step | None = None  # waits for the neighbours, before it is measured
        self._opened: m.Step | None = None  # waits for their plans, after it was measured

    def receive(self, message: m.Message) -> Iterator[m.Message]:
        """Handle one message, and yield the answers."""
        if isinstance(message, m.Step):
            yield from self._on_step(message)
        elif isinstance(message, m.Plan):
            self._on_plan(message)
        elif isinstance(message, m.Opinion):
            self._on_opinion(message)
        if self._held is not None and not self._must_wait(self._held):
            step, self._held = self._held, None
            yield from self._measure(step)
        if self._opened is not None and self._leader is not None and self._leader.informed:
            step, self._opened = self._opened, None
            yield from self._command(step)

    def _on_step(self, step: m.Step) -> Iterator[m.Message]:
        unless = self.dropped.unless
        if not unless(self.binding.admits(step), "another run"):
            return
        if not unless(step.rig == self.system.digest, "another rig"):
            yield self._answer(step)  # so that the plant can name this node
            return
        running, last = step.phase == m.RUNNING, self._last_command
        if running and last is not None and (last.step, last.epoch) == (step.step, step.epoch):
            yield last  # the plant asks again, so it has not heard
            return
        newer = (step.epoch, step.step) >= self._latest and step.step > self._answered
        if not (unless(self._is_sound(step), "malformed") and unless(newer, "stale")):
            return
        self._latest, self._held, self._opened = (step.epoch, step.step), None, None
        if step.instance not in (0, self.instance):
            yield self._answer(step)  # a second copy stands by
            return
        checked = self._prepared.get(step.design)
        if step.free and self._neighbours and not self._standing:
            self._standing = frozenset(self._neighbours)
            self.hears |= self._standing
        if running or step.wanted:  # calls before the start have no order, so none may undo another
            self._prepare(step)
        if not running:
            yield self._answer(step)
            return
        self._answered, self._held = step.step, step
        leader = self._prepared.get(step.design)
        fits = leader is None or leader is checked or unless(leader.accepts(step), "malformed")
        self._leader = leader if fits else None

    def _is_sound(self, step: m.Step) -> bool:
        players = len(self._neighbours) + 1 if step.free and step.phase == m.RUNNING else 0
        leader = self._prepared.get(step.design)
        return (
            step.receiver == self.index
            and is_finite_vector(step.activity, players)
            and len(step.strained) == players
            and len(step.wanted) <= 2
            and all(is_valid_design(design, self.system) for design in step.designs)
            and (leader is None or leader.accepts(step))
        )

    def _prepare(self, step: m.Step) -> None:
        """Keep the wanted designs ready. Factorizing a new one never holds up a command."""
        if not (step.designs or self._building) and self._prepared.keys() == set(step.wanted):
            return
        for design in step.designs:
            if design.id not in self._prepared and design.id not in self._building:
                self._building[design.id] = self._run_job(partial(self._build, design))
        for key, job in list(self._building.items()):
            if job.done():
                del self._building[key]
                if self.dropped.unless(job.exception() is None, "malformed"):
                    self._prepared[key] = job.result()
        self._prepared = {key: self._prepared[key] for key in step.wanted if key in self._prepared}
        models = [leader.model for leader in self._prepared.values()]
        self.hears = self._standing.union(*(model.neighbours for model in models))
        self.speaks_for = frozenset(i for model in models for i in model.members)

    def _build(self, design: Design) -> Leader:
        return Leader(CoalitionLaw(self._store.programs(design), design))

    def _must_wait(self, step: m.Step) -> bool:
        if not step.lockstep:
            return False
        if step.free and not self._voter.is_up_to_date(step.step):
            return True
        return self._leader is not None and self._leader.awaits_plans(step)

    def _measure(self, step: m.Step) -> Iterator[m.Message]:
        leader = self._leader
        if leader is not None:
            leader.measure(step)
            if leader.opens_with_plans(step):
                self._opened = step
                yield from leader.plans(step)
                leader.listen(self._heard)
                return
        yield from self._command(step)

    def _command(self, step: m.Step) -> Iterator[m.Message]:
        leader = self._leader
        self._last_command = self._answer(step, leader)
        yield self._last_command
        if step.free and (opinion := self._voter.play(step)) is not None:
            yield opinion
        if self._heard:
            self._heard = {k: plans for k, plans in self._heard.items() if k > step.step}
        if leader is not None:
            leader.advance(step)
            yield from leader.plans(step)
            leader.listen(self._heard)

    def _answer(self, step: m.Step, leader: Leader | None = None) -> m.Command:
        action = leader.act(step) if leader else _IDLE
        return m.Command(
            run=step.run,
            step=step.step,
            epoch=step.epoch,
            sender=self.index,
            rig=self.system.digest,
            instance=self.instance,
            holds=tuple(self._prepared),
            design=step.design if leader else 0,
            inputs=action.inputs.ravel(),
            terms=action.terms,
            mode=action.mode,
            fresh_plans=leader.fresh_plans if leader else False,
            activity=action.activity,
            shortfall=leader.law.shortfall if leader else _NOTHING,
        )

    def _on_plan(self, plan: m.Plan) -> None:
        system, unless = self.system, self.dropped.unless
        sender, now = system.index.get(plan.subsystem), self._latest[1]
        if not unless(plan.run == self.binding.run, "another run"):
            return
        rows = system.rig.controller.horizon + 1
        fits = sender is not None and is_finite_vector(
            plan.states, rows * len(system.states[sender])
        )
        if not (unless(fits, "malformed") and unless(now <= plan.step <= now + _AHEAD, "stale")):
            return
        assert sender is not None
        plans = self._heard.setdefault(plan.step, {})
        if unless(sender not in plans or plans[sender].epoch < plan.epoch, "stale"):
            plans[sender] = plan
            if self._leader is not None:
                self._leader.listen(self._heard)

    def _on_opinion(self, opinion: m.Opinion) -> None:
        sender, unless = self.system.index.get(opinion.subsystem, -1), self.dropped.unless
        if (
            unless(opinion.run == self.binding.run, "another run")
            and unless(sender in self._neighbours, "malformed")
            and unless(0 <= opinion.step <= self._latest[1] + _AHEAD, "stale")
        ):
            self._voter.hear(sender, opinion)
