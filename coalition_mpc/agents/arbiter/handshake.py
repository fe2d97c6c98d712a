"""The arbiter's side of a switch: it takes one proposal from its design to its commit."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.arbiter.decisions import Decisions, Reply
from coalition_mpc.agents.arbiter.outlook import outlook
from coalition_mpc.agents.arbiter.proposals import Outcome, Proposals
from coalition_mpc.agents.arbiter.retuning import SOURCE, Retuning
from coalition_mpc.agents.arbiter.rule_host import RuleHost
from coalition_mpc.agents.job_runner import Job
from coalition_mpc.agents.plant.liveness import ARBITER_HEARTBEAT
from coalition_mpc.agents.state_machine import StateMachine
from coalition_mpc.coalitions.candidates import leaders_of
from coalition_mpc.coalitions.feasibility import Verdict
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.model.system import System
from coalition_mpc.partition import Partition

_LONGEST_OFFER = 200  # steps; a commit that never arrives in time must not block the next proposal
_OVERTAKEN = "the rig changed while it was being prepared"


class Stage(Enum):
    """How far a proposal has come."""

    IDLE = auto()
    """There is none."""
    DESIGNING = auto()
    """A job designs and checks its coalitions."""
    OFFERED = auto()
    """It is offered until its leaders are ready, and then committed until it is in force."""


_TRANSITIONS = {
    Stage.IDLE: (Stage.DESIGNING,),
    Stage.DESIGNING: (Stage.IDLE, Stage.OFFERED),
    Stage.OFFERED: (Stage.IDLE,),
}


@dataclass(frozen=True, eq=False)
class Proposal:
    """A partition that is wanted, and the job that looks into it."""

    source: str
    """`start`, `adoption`, `service`, `game`, `rule` or `parameters`."""
    partition: Partition
    state: m.State
    """The state at which it was taken up."""
    opinions_revision: int
    job: Job[Outcome]
    reply: Reply | None
    proposals: Proposals
    """What designs it, under the settings that would be in force with it."""


@dataclass(eq=False)
class _Offer:
    number: int
    verdict: Verdict
    leaders: tuple[int, ...]
    step: int
    was_committed: bool = False
    """If not, a new epoch with these leaders is the work of an earlier arbiter."""


def dwell_refusal(system: System, state: m.State) -> str:
    """Why the dwell time forbids a switch at the step after `state`, or ""."""
    period, since, dwell = system.rig.period, state.step + 1 - state.switch_step, system.dwell_steps
    if since >= dwell:
        return ""
    return f"too soon: {since * period:g} s of a dwell time of {dwell * period:g} s passed"


class Handshake:
    """Owns the stage of the proposal. It repeats each message until a state shows its effect."""

    _proposal: Proposal  # in every stage but IDLE
    _offer: _Offer  # in OFFERED

    def __init__(
        self, rig: int, rule: RuleHost, retuning: Retuning, decisions: Decisions, instance: int
    ) -> None:
        self._rig, self._retuning = rig, retuning
        self._rule, self._decisions, self._instance = rule, decisions, instance
        self._machine = StateMachine(_TRANSITIONS, Stage.IDLE)
        self._offers_made = 0
        self._placed: tuple[int, Floats] | None = None  # an epoch, and its envelopes' centres
        self.failure = ""
        """Why there can be no start, or no adoption. The plant is told until this is cleared."""

    @property
    def stage(self) -> Stage:
        """The present stage."""
        return self._machine.state

    @property
    def proposal(self) -> Proposal | None:
        """The one that is under way."""
        return None if self.stage is Stage.IDLE else self._proposal

    @property
    def has_new_design(self) -> bool:
        """Whether a job has ended, and its result has not been offered yet."""
        return self.stage is Stage.DESIGNING and self._proposal.job.done()

    def centres(self, state: m.State) -> Floats | None:
        """The centres of the envelopes in force. None unless this arbiter began the epoch."""
        return self._placed[1] if self._placed and self._placed[0] == state.epoch else None

    def begin(self, proposal: Proposal) -> None:
        """Take up a proposal."""
        self._machine.move_to(Stage.DESIGNING)
        self._proposal = proposal

    @property
    def committed_request(self) -> Partition | None:
        """The partition from the service that the next step will have, if there is one."""
        is_committed = self.stage is Stage.OFFERED and self._offer.was_committed
        return (
            self._proposal.partition
            if is_committed and self._proposal.source == "service"
            else None
        )

    def withdraw(self) -> Iterator[m.Decision]:
        """Give up the proposal, if there is one. The next switch tells the plant."""
        if self.stage is not Stage.IDLE:
            yield from self._give_up(_OVERTAKEN)

    def commit_at_once(self, state: m.State) -> Iterator[m.Message]:
        """Offer a proposal that was found feasible at this very state, and commit it."""
        yield from self.answer(state)
        self._offer.was_committed = True
        yield self.switch(state, m.COMMIT, self._offer.number)

    def review(self, state: m.State) -> Iterator[m.Decision]:
        """End the proposal if it is in force, or has been overtaken by events."""
        if self.stage is Stage.IDLE:
            return
        # Another job could not begin before this one has ended, unless it has a runner of its own.
        is_aside = self._proposal.source == SOURCE or state.phase == m.FINISHED
        if not (is_aside or self._proposal.job.done()):
            return
        proposal, offer = self._proposal, self._offer if self.stage is Stage.OFFERED else None
        then, partition = proposal.state, offer.verdict.partition if offer else proposal.partition
        if offer and state.epoch != then.epoch and tuple(state.leaders.tolist()) == offer.leaders:
            if self._system.changes != self._retuning.changes:
                # Only the plant's word on its settings shows whether this was the switch.
                if offer.was_committed and state.step <= state.switch_step + _LONGEST_OFFER:
                    return
                yield from self._give_up(_OVERTAKEN)
                return
            self._machine.move_to(Stage.IDLE)
            self.failure = ""
            self._placed = (state.epoch, offer.verdict.centres) if offer.was_committed else None
            self._decisions.begin_epoch()
            is_move = proposal.source == "rule" and tuple(then.leaders.tolist()) == offer.leaders
            source = "envelopes" if is_move else proposal.source
            yield self._decisions.make(source, partition, "accepted", "", proposal.reply)
            return
        same_epoch = (state.epoch, state.phase) == (then.epoch, then.phase)
        if not same_epoch or (state.phase == m.RUNNING and state.lost != then.lost):
            cause = _OVERTAKEN
        elif offer and proposal.source != "start" and state.step > offer.step + _LONGEST_OFFER:
            cause = "the plant could not be reached within a period"
        elif proposal.source == "game" and self._is_outdated(offer, state):
            cause = "the opinions have changed"
        else:
            return
        yield from self._give_up(cause)

    def answer(self, state: m.State) -> Iterator[m.Message]:
        """At most one switch, and the decisions that lead to it."""
        if self.has_new_design:
            yield from self._take_design(state)
        is_heartbeat = state.step % ARBITER_HEARTBEAT == 0
        if self.stage is Stage.OFFERED:
            yield from self._offer_or_commit(state)
        elif self.failure:
            yield self.switch(state, m.FAIL, reason=self.failure)
        elif self.stage is Stage.DESIGNING and self._proposal.source == "adoption":
            yield self.switch(state, m.FAIL, reason="it was still being designed")
        elif state.lockstep or state.offer or state.phase != m.RUNNING or is_heartbeat:
            yield self.switch(state, m.NONE)

    def switch(self, state: m.State, action: str, offer: int = 0, reason: str = "") -> m.Switch:
        """A message that answers `state`."""
        stamp = state.run, state.step, state.epoch, self._rig, self._instance
        return m.Switch(*stamp, action, offer, (), (), reason, self._retuning.revision)

    @property
    def _system(self) -> ControlledSystem:
        return self._proposal.proposals.checker.system

    def _give_up(self, cause: str) -> Iterator[m.Decision]:
        self._machine.move_to(Stage.IDLE)
        proposal = self._proposal
        if proposal.reply is not None:
            yield self._decisions.unavailable(
                proposal.partition, proposal.reply, cause, proposal.source
            )

    def _is_outdated(self, offer: _Offer | None, state: m.State) -> bool:
        """Whether the game's proposal would cut a wanted link, or was made from too few opinions.

        In real time, a state can overtake the opinions of its step. A switch made from some of
        them would keep the whole one waiting for the dwell time.
        """
        proposal, revision = self._proposal, self._proposal.opinions_revision
        if offer is None:
            wanted = proposal.partition  # empty for a move of envelopes
            return bool(wanted) and self._rule.joins_more(wanted, proposal.state, revision)
        if revision == self._rule.opinions.revision:
            return False
        now, then = state.leaders.tolist(), offer.leaders
        return any(
            now[i] == now[j] and then[i] != then[j] and self._rule.wants_link(i, j)
            for i, j in self._system.links
        )

    def _take_design(self, state: m.State) -> Iterator[m.Decision]:
        """Turn the job's result into an offer, or into refusals."""
        proposal, decide = self._proposal, self._decisions.make
        try:
            outcome = proposal.job.result()
        except InfeasibleError as error:
            self._machine.move_to(Stage.IDLE)
            self.failure = str(error)
            yield decide(proposal.source, state.fixed, "infeasible", str(error), proposal.reply)
            return
        except Exception:
            yield from self._give_up("the arbiter failed")
            raise
        while outcome.refused:  # they are not kept, since their reasons cannot be pickled
            yield from self._refuse(outcome.refused.pop(0))
        if outcome.offer is None:
            self._machine.move_to(Stage.IDLE)
        elif proposal.source == "service" and (too_soon := dwell_refusal(self._system, state)):
            self._machine.move_to(Stage.IDLE)
            yield decide("service", proposal.partition, "too_soon", too_soon, proposal.reply)
        else:
            self._offers_made += 1
            number = (self._instance + self._offers_made) % 2**63 or 1
            lost = () if proposal.source == "start" else proposal.state.lost
            leaders = leaders_of(outcome.offer.partition, lost) or ()
            self._machine.move_to(Stage.OFFERED)
            self._offer = _Offer(number, outcome.offer, leaders, state.step)

    def _offer_or_commit(self, state: m.State) -> Iterator[m.Message]:
        """Offer until the leaders are ready. Then commit, if the state still allows it."""
        # A cart without a commander is worse off than one with a late check.
        offer, urgent = self._offer, self._proposal.source in ("start", "adoption")
        if state.epoch != self._proposal.state.epoch:  # `review` waits for the settings
            yield self.switch(state, m.NONE)
        elif state.offer != offer.number:
            switch = self.switch(state, m.OFFER, offer.number)
            switch.leaders, switch.designs = offer.leaders, offer.verdict.designs
            switch.changes = self._system.changes
            yield switch
        elif not state.offer_ready:
            yield self.switch(state, m.NONE, offer.number)
        elif (now := self._check_again(state, exact=urgent)).failures:
            self._machine.move_to(Stage.IDLE)
            yield from self._refuse(now)
            yield self.switch(state, m.NONE)
        else:
            offer.was_committed = True
            yield self.switch(state, m.FORCE if urgent else m.COMMIT, offer.number)

    def _check_again(self, state: m.State, exact: bool) -> Verdict:
        checker = self._proposal.proposals.checker
        return checker.check(self._offer.verdict, *outlook(self._system, state), exact)

    def _refuse(self, verdict: Verdict) -> Iterator[m.Decision]:
        source, reply, decisions = self._proposal.source, self._proposal.reply, self._decisions
        if reply is not None:
            yield decisions.make(source, verdict.partition, "infeasible", verdict.reason, reply)
            return
        if source == "adoption":
            self.failure = self.failure or verdict.reason
        yield from decisions.refuse_once(
            source, verdict.partition, "infeasible", lambda: verdict.reason
        )
