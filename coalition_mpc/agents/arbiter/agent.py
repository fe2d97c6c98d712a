"""The arbiter: admits a partition only if it is feasible and the dwell time has passed."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.arbiter.adoption_predesign import AdoptionPredesign
from coalition_mpc.agents.arbiter.decisions import Decisions, Reply
from coalition_mpc.agents.arbiter.handshake import Handshake, Proposal, Stage, dwell_refusal
from coalition_mpc.agents.arbiter.proposals import Outcome, Proposals
from coalition_mpc.agents.arbiter.retuning import SOURCE, Retuning
from coalition_mpc.agents.arbiter.rule_host import RuleHost
from coalition_mpc.agents.failures import FailureReporter
from coalition_mpc.agents.job_runner import Job, JobRunner, run_now
from coalition_mpc.agents.plant.liveness import ARBITER_HEARTBEAT
from coalition_mpc.agents.run_binding import RunBinding
from coalition_mpc.agents.validation import (
    DropCounts,
    is_valid_plan,
    is_valid_state,
)
from coalition_mpc.coalitions.feasibility import Checker
from coalition_mpc.errors import InputError
from coalition_mpc.model.assembly import retuned
from coalition_mpc.partition import Partition, from_labels, parse_partition
from coalition_mpc.schemes.store import ProgramStore

_LONGEST_QUEUE = 16
_RULES_TURNS = 2  # switches in a row, while envelopes lag


class ArbiterAgent:
    """Answers each state with at most one switch.

    A restarted arbiter knows the partition, the epoch and the time since the last switch from the
    first state that it hears. No state says where the envelopes lie, so it places those anew.
    """

    def __init__(
        self,
        checker: Checker,
        rule: RuleHost,
        instance: int,
        run: int = 0,
        run_job: JobRunner = run_now,
        run_renewal: JobRunner = run_now,
    ) -> None:
        """`run_renewal` designs for new settings. That is slow, and must hold up no adoption."""
        self._run_renewal = run_renewal
        self.system, self._rule, self._run_job = checker.store.system, rule, run_job
        self.dropped = DropCounts()
        self.binding = RunBinding(run, self.system.digest)
        self._checker, self._opinions = checker, rule.opinions
        self._decisions = Decisions(self.system.names, self._stamp)
        self._retuning = retuning = Retuning(self.system, self._decisions)
        self._handshake = Handshake(self.system.digest, rule, retuning, self._decisions, instance)
        self._failures = FailureReporter("consensus", self._stamp)
        self.predesign = AdoptionPredesign(self.system, run_job)
        self._proposals: Proposals | None = None
        self._base: Job[Partition] | None = None
        self._requests: deque[tuple[Partition, Reply]] = deque()
        self._state: m.State | None = None
        self._is_answered = True  # in lockstep, a state waits for its opinions and plans
        self._taken_up: tuple[object, ...] = ()  # the state, and what had been heard then
        self._announced_epoch = self._retuned_epoch = 0
        self._unhindered_epoch = 0  # since which the rule has gone before the envelopes

    def request(self, text: str, reply: Reply) -> list[m.Message]:
        """Take a proposal from outside. `reply` is called once it is in force, or refused."""
        try:
            partition = parse_partition(text, self.system.names)
        except InputError as error:
            self.dropped["malformed"] += 1
            return [self._decisions.make("service", text[:200], "invalid", str(error), reply)]
        if self._state is not None and self._state.phase not in (m.STARTING, m.RUNNING):
            return [
                self._decisions.unavailable(partition, reply, f"the plant is {self._state.phase}")
            ]
        if len(self._requests) >= _LONGEST_QUEUE:
            return [self._decisions.unavailable(partition, reply, "too many proposals are waiting")]
        self._requests.append((partition, reply))
        return []

    def request_changes(self, text: str, reply: Reply) -> list[m.Decision]:
        """Take changes of settings. `reply` is called once they are in force, or refused."""
        return self._retuning.request(text, reply)

    def start_with(self, changes: dict[str, Any]) -> None:
        """Take checked changes for the first start. After that they have no effect."""
        self._retuning.defaults = changes

    def request_between_steps(self, text: str, reply: Reply) -> Iterator[m.Message]:
        """The same, but `reply` is called at once, and what is accepted is committed.

        Jobs must run at once, and the caller must have the leaders ready by the next step.
        """
        state, handshake, decide = self._state, self._handshake, self._decisions.make
        if refusals := self.request(text, reply):
            yield from refusals
            return
        partition, proposals = self._requests.pop()[0], self._proposals
        if state is None or proposals is None or state.phase != m.RUNNING:
            yield self._decisions.unavailable(partition, reply, "no step has been taken yet")
        elif handshake.committed_request == partition:
            reply(decide("service", partition, "accepted", "", None))
        elif handshake.committed_request is not None:
            reason = "too soon: another proposal comes into force at the next step"
            yield decide("service", partition, "too_soon", reason, reply)
        elif (decision := self._without_design(state, partition, reply)) is not None:
            yield decision
            if decision.accepted:
                yield from handshake.withdraw()
                yield handshake.switch(state, m.NONE)
        elif (outcome := proposals.exactly(partition, state, handshake.centres(state))).refused:
            yield decide("service", partition, "infeasible", outcome.refused[0].reason, reply)
        elif too_soon := dwell_refusal(proposals.checker.system, state):
            yield decide("service", partition, "too_soon", too_soon, reply)
        else:
            yield from handshake.withdraw()
            self._begin("service", partition, state, lambda: outcome)
            yield from handshake.commit_at_once(state)
            reply(decide("service", partition, "accepted", "", None))  # published once in force

    @property
    def changes(self) -> str:
        """The changes of settings that are in force."""
        return self._retuning.changes

    @property
    def reads_plans(self) -> bool:
        """Whether it needs every subsystem's plans, for its rule."""
        return self._rule.reads_plans

    @property
    def is_busy(self) -> bool:
        """Whether a job is looking into a proposal, or asking the rule."""
        return self._handshake.stage is Stage.DESIGNING or self._rule.is_thinking

    @property
    def is_at_rest(self) -> bool:
        """Whether it holds a partition, and has nothing to do until the goal changes."""
        state, proposals = self._state, self._proposals
        if state is None or proposals is None or not state.fixed or state.phase != m.RUNNING:
            return False
        is_asked = self._requests or self._retuning.is_wanted or state.lost or state.offer
        return (
            self._handshake.stage is Stage.IDLE
            and not is_asked
            and not proposals.envelopes_lag(state, self._handshake.centres(state))
        )

    def poll(self) -> Iterator[m.Message]:
        """Go on as soon as a job has ended, without waiting for the next state."""
        return self._failures.guard(self._poll())

    def receive(self, message: m.Message) -> Iterator[m.Message]:
        """Take a state, an opinion, a plan or the settings."""
        return self._failures.guard(self._receive(message))

    def _poll(self) -> Iterator[m.Message]:
        if (self._rule.collect() or self._handshake.has_new_design) and self._state is not None:
            yield from self._on_state(self._state)

    def _receive(self, message: m.Message) -> Iterator[m.Message]:
        if isinstance(message, m.Opinion | m.Plan):
            self._hear_controller(message)
        elif isinstance(message, m.State):
            yield from self._hear_state(message)
        elif isinstance(message, m.Settings):
            yield from self._hear_settings(message)
        state = self._state
        if state is not None and not self._is_answered:
            voting = state.lockstep and state.phase == m.RUNNING and not state.fixed
            if not voting or self._rule.has_heard_all(state.step):
                self._is_answered = True
                yield from self._on_state(state)

    def _hear_controller(self, message: m.Opinion | m.Plan) -> None:
        require, sender = self.dropped.require, self.system.index.get(message.subsystem, -1)
        soon = self._state is not None and message.step <= self._state.step + ARBITER_HEARTBEAT
        if not require(message.run == self.binding.run, "another run"):
            return
        if isinstance(message, m.Opinion):
            if require(sender >= 0, "malformed"):
                require(soon and self._opinions.hear(sender, message), "stale")
        elif require(sender >= 0 and is_valid_plan(message, self.system, sender), "malformed"):
            require(soon and self._rule.snapshots.hear(sender, message), "stale")

    def _hear_state(self, state: m.State) -> Iterator[m.Switch]:
        require = self.dropped.require
        if not require(self.binding.admits(state), "another run"):
            return
        if not require(state.rig == self.system.digest, "another rig"):
            yield self._handshake.switch(state, m.NONE)  # so that the plant can name this node
        elif require(self._is_valid(state), "malformed") and require(self._is_new(state), "stale"):
            self._state, self._is_answered = state, False

    def _hear_settings(self, settings: m.Settings) -> Iterator[m.Decision]:
        """Before the first state they are of no use. The plant repeats them for a switch."""
        require, retuning, proposal = self.dropped.require, self._retuning, self._handshake.proposal
        is_ours = require(settings.run == self.binding.run, "another run")
        if not is_ours or settings.revision <= retuning.revision or self._proposals is None:
            return
        if proposal is not None and proposal.proposals.checker.system.changes == settings.changes:
            self._proposals = proposal.proposals
        else:
            try:
                self._proposals = self._retuned(settings.changes)
            except InputError:
                self.dropped["malformed"] += 1
                return
            yield from self._handshake.withdraw()
        retuning.revision, retuning.changes = settings.revision, settings.changes
        self._base, self._handshake.failure, self._retuned_epoch = None, "", settings.epoch
        self._rule.retune(settings.changes)

    def _retuned(self, changes: str) -> Proposals:
        assert self._proposals is not None
        return self._proposals.retuned(ProgramStore(retuned(self.system, changes)))

    def _is_valid(self, state: m.State) -> bool:
        if self._proposals is None:
            try:
                self._proposals = Proposals(self._checker, state.fixed)
            except InputError:
                return False
        return is_valid_state(state, self.system)

    def _is_new(self, state: m.State) -> bool:
        last = self._state
        if last is None:
            return True
        order = (state.epoch, state.step), (last.epoch, last.step)
        return order[0] > order[1] or (order[0] == order[1] and last.phase != m.RUNNING)

    def _on_state(self, state: m.State) -> Iterator[m.Message]:
        handshake = self._handshake
        if state.phase not in (m.STARTING, m.RUNNING):
            handshake.failure = ""
            while self._requests:
                reason = f"the plant is {state.phase}"
                yield self._decisions.unavailable(*self._requests.popleft(), reason)
        if state.phase == m.RUNNING and state.epoch != self._announced_epoch:
            self._announced_epoch = state.epoch
            yield m.Partition(state.run, state.switch_step, state.epoch, state.partition)
        yield from handshake.review(state)
        if handshake.proposal is None or handshake.proposal.source != SOURCE:
            yield from self._retuning.settle(state)
        if self._retuning.is_wanted and state.phase in (m.WAITING, m.STARTING, m.STOPPED):
            # No coalition is in force, so there is nothing to check before the next start.
            yield from handshake.withdraw()
            yield replace(handshake.switch(state, m.RETUNE), changes=self._retuning.wanted())
            return
        if handshake.stage is Stage.IDLE and self._known(state) != self._taken_up:
            yield from self._take_up(state)
            self._taken_up = self._known(state)  # one proposal for each is enough
        if state.phase == m.RUNNING:
            yield from self._rule.events(self._stamp())
        yield from handshake.answer(state)

    def _known(self, state: m.State) -> tuple[object, ...]:
        return state, self._opinions.revision, self._rule.answers

    def _take_up(self, state: m.State) -> Iterator[m.Decision]:
        """Begin on the most urgent proposal: an adoption, then requests, then the rule's."""
        proposals, centres = self._proposals, self._handshake.centres(state)
        assert proposals is not None
        if state.phase == m.STARTING and not self._handshake.failure:
            opening = partial(self._rule.opening, state)
            self._begin("start", (), state, partial(proposals.start, state, opening))
        if state.phase != m.RUNNING:
            return
        if state.lost and not set(state.lost).isdisjoint(state.leaders.tolist()):
            self._begin("adoption", (), state, partial(proposals.adoption, state, centres))
            return
        self._handshake.failure = ""
        if self._retuning.is_wanted:
            yield from self._take_change(proposals, state)
        elif not self._requests:
            yield from self._follow_rule(proposals, state)
        elif decision := self._without_design(state, *(request := self._requests.popleft())):
            yield decision
        else:
            job = partial(proposals.exactly, request[0], state, centres)
            self._begin("service", request[0], state, job, request[1])
        if self._handshake.stage is Stage.IDLE:
            self.predesign.work(proposals, state)

    def _take_change(self, proposals: Proposals, state: m.State) -> Iterator[m.Decision]:
        """Each change restarts the dwell time, so between two of them the rule gets its turn."""
        system = proposals.checker.system
        is_recent = state.step < state.switch_step + system.joining_steps
        if state.epoch == self._retuned_epoch and is_recent:
            yield from self._follow_rule(proposals, state)
            if self._handshake.stage is not Stage.IDLE or dwell_refusal(system, state):
                return
        changes, reply = self._retuning.take()
        renewed, present = self._retuned(changes), from_labels(state.leaders.tolist())
        job = partial(renewed.renewal, state, self._handshake.centres(state))
        self._begin(SOURCE, present, state, job, reply, renewed)

    def _without_design(
        self, state: m.State, partition: Partition, reply: Reply
    ) -> m.Decision | None:
        """The decision on a request, if it needs no design."""
        decisions = self._decisions
        if partition == from_labels(state.leaders.tolist()):
            return decisions.make("service", partition, "accepted", "it is already in force", reply)
        if state.fixed:
            return decisions.unavailable(partition, reply, f"this run holds {state.fixed} fixed")
        return None

    def _follow_rule(self, proposals: Proposals, state: m.State) -> Iterator[m.Decision]:
        """Envelopes move when the rule wants nothing, or a plug-in has kept them waiting."""
        rule, centres, wanted = self._rule, self._handshake.centres(state), None
        too_soon = dwell_refusal(proposals.checker.system, state)
        if self._base is None:
            self._base = self._run_job(partial(proposals.base, state))
        if self._base.done():
            wanted = rule.wanted_change(
                state, self._base.result(), proposals.max_size, not too_soon
            )
        if too_soon and wanted is not None:
            yield from self._decisions.refuse_once(
                rule.source, wanted, "too_soon", lambda: too_soon
            )
        if too_soon or (rule.was_just_asked(state) and not wanted):
            return
        lags = proposals.envelopes_lag(state, centres)
        is_overdue = rule.source == "rule" and state.epoch >= self._unhindered_epoch + _RULES_TURNS
        if not (lags and wanted) or is_overdue:
            self._unhindered_epoch = state.epoch + lags
        if wanted or lags:
            job = partial(proposals.next_change, wanted, state, centres, lags and is_overdue)
            self._begin(rule.source, wanted or (), state, job)

    def _begin(
        self,
        source: str,
        partition: Partition,
        state: m.State,
        job: Callable[[], Outcome],
        reply: Reply | None = None,
        renewed: Proposals | None = None,
    ) -> None:
        proposals, revision = renewed or self._proposals, self._opinions.revision
        assert proposals is not None
        future = (self._run_renewal if renewed else self._run_job)(job)
        self._handshake.begin(
            Proposal(source, partition, state, revision, future, reply, proposals)
        )

    def _stamp(self) -> tuple[int, int, int]:
        step, epoch = (self._state.step, self._state.epoch) if self._state else (0, 0)
        return self.binding.run, step, epoch
