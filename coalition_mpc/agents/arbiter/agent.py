"""The arbiter: admits a partition only if it is feasible and the dwell time has passed."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.arbiter.adoption_predesign import AdoptionPredesign
from coalition_mpc.agents.arbiter.opinions import Opinions
from coalition_mpc.agents.arbiter.proposals import Outcome, Proposals, goal_of
from coalition_mpc.agents.job_runner import JobRunner, run_now
from coalition_mpc.agents.plant.liveness import ARBITER_HEARTBEAT
from coalition_mpc.agents.run_binding import RunBinding
from coalition_mpc.agents.validation import DropCounts, is_finite_vector
from coalition_mpc.coalitions.candidates import leaders_of
from coalition_mpc.coalitions.feasibility import Checker, Verdict
from coalition_mpc.coalitions.game import Game
from coalition_mpc.errors import CoalitionError, InputError
from coalition_mpc.model.partition import Partition, format_partition, from_labels, parse_partition

Reply = Callable[[m.Decision], None]

_LONGEST_QUEUE = 16
_LONGEST_OFFER = 200  # steps; a commit that never arrives in time must not block the next proposal


@dataclass(eq=False)
class _Case:
    """The one proposal being dealt with: in the workshop, and then on offer."""

    source: str
    partition: Partition
    state: m.State
    job: Future[Outcome]
    reply: Reply | None
    revision: int
    verdict: Verdict | None = None
    leaders: tuple[int, ...] = ()
    offer: int = 0
    offered_at: float = math.inf


class ArbiterAgent:
    """Answers each state with at most one switch.

    It keeps nothing that a state does not carry, so a restarted arbiter knows the partition, the
    epoch and the time since the last switch from the first state that it hears.
    """

    def __init__(
        self,
        checker: Checker,
        game: Game,
        instance: int,
        run: int = 0,
        run_job: JobRunner = run_now,
    ) -> None:
        self.system, self._game, self._run_job = checker.system, game, run_job
        self.instance, self.dropped = instance, DropCounts()
        self.binding = RunBinding(run, self.system.digest)
        self._checker, self._ballot = checker, Opinions(game)
        self._dwell = self.system.dwell_steps
        self._proposals: Proposals | None = None
        self._base: Future[Partition] | None = None
        self._state: m.State | None = None
        self._taken_up: m.State | None = None  # one proposal for each state is enough
        self._held = False  # whether that state still waits for its opinions
        self._case: _Case | None = None
        self._requests: deque[tuple[Partition, Reply]] = deque()
        self._understudy = AdoptionPredesign(self.system, run_job)
        self._offers = 0
        self._published = 0  # the epoch last announced
        self._wish: tuple[tuple[object, ...], Partition | None] = ((), None)
        self._told: set[tuple[Partition, str]] = set()
        self._failure = ""

    def request(self, text: str, reply: Reply) -> list[m.Message]:
        """Take a proposal from outside. `reply` is called once it is in force, or refused."""
        try:
            partition = parse_partition(text, self.system.names)
        except InputError as error:
            self.dropped["malformed"] += 1
            return [self._decide("service", text[:200], "invalid", str(error), reply)]
        if self._state is not None and self._state.phase in (m.STOPPED, m.FINISHED, m.WAITING):
            return [self._unavailable(partition, reply, f"the plant is {self._state.phase}")]
        if len(self._requests) >= _LONGEST_QUEUE:
            return [self._unavailable(partition, reply, "too many proposals are waiting")]
        self._requests.append((partition, reply))
        return []

    @property
    def is_working(self) -> bool:
        """Whether a proposal is in the workshop."""
        return self._case is not None and self._case.verdict is None

    def poll(self) -> Iterator[m.Message]:
        """Make the offer as soon as the workshop has it, without waiting for the next state."""
        if self.is_working and self._case and self._case.job.done() and self._state:
            yield from self._on_state(self._state)

    def receive(self, message: m.Message) -> Iterator[m.Message]:
        """Take a state or an opinion."""
        unless = self.dropped.unless
        if not isinstance(message, m.State | m.Opinion):
            return
        own = message.run == self.binding.run
        if not unless(
            self.binding.admits(message) if isinstance(message, m.State) else own, "another run"
        ):
            return
        if isinstance(message, m.Opinion):
            sender = self.system.index.get(message.subsystem)
            soon = self._state is not None and message.step <= self._state.step + ARBITER_HEARTBEAT
            if unless(sender is not None, "malformed"):
                assert sender is not None
                unless(soon and self._ballot.hear(sender, message), "stale")
        elif not unless(message.rig == self.system.digest, "another rig"):
            yield self._switch(message, m.NONE)  # so that the plant can name this node
        elif unless(self._is_sound(message), "malformed") and unless(
            self._is_new(message), "stale"
        ):
            self._state, self._held = message, True
        state = self._state
        if state is not None and self._held:
            voting = state.lockstep and state.phase == m.RUNNING and not state.fixed
            if not voting or self._ballot.is_complete(state.step):
                self._held = False
                yield from self._on_state(state)

    def _is_sound(self, state: m.State) -> bool:
        size, count = len(self.system.initial), len(self.system.names)
        led = len(state.leaders) == count and state.leaders.max() < count
        if self._proposals is None:
            try:
                self._proposals = Proposals(self._checker, self._game, state.fixed)
            except InputError:
                return False
        return (
            is_finite_vector(state.prediction, size)
            and is_finite_vector(state.load, size)
            and is_finite_vector(state.setpoint, count)
            and is_finite_vector(state.activity, count)
            and len(state.tracked) == count
            and (bool(self.system.rig.carts) or not state.tracked.any())
            and all(index < count for index in state.lost)
            and (led or state.phase != m.RUNNING)
        )

    def _is_new(self, state: m.State) -> bool:
        last = self._state
        if last is None:
            return True
        order = (state.epoch, state.step), (last.epoch, last.step)
        return order[0] > order[1] or (order[0] == order[1] and last.phase != m.RUNNING)

    def _on_state(self, state: m.State) -> Iterator[m.Message]:
        if state.phase not in (m.STARTING, m.RUNNING):
            self._failure = ""
            while self._requests:
                yield self._unavailable(*self._requests.popleft(), f"the plant is {state.phase}")
        if state.phase == m.RUNNING and state.epoch != self._published:
            self._published = state.epoch
            yield m.Partition(state.run, state.switch_step, state.epoch, state.partition)
        yield from self._review(state)
        if self._case is None and state is not self._taken_up:
            self._taken_up = state
            yield from self._take_up(state)
        if self._case is not None and self._case.verdict is None and self._case.job.done():
            yield from self._collect(self._case, state)
        case = self._case
        if case is not None and case.verdict is not None:
            yield from self._press(case, case.verdict, state)
        elif self._failure or (case is not None and case.source == "adoption"):
            yield self._switch(state, m.FAIL, reason=self._failure or "it was still being designed")
        elif state.lockstep or state.offer or state.phase != m.RUNNING or self._is_beat(state):
            yield self._switch(state, m.NONE)

    @staticmethod
    def _is_beat(state: m.State) -> bool:
        return state.step % ARBITER_HEARTBEAT == 0

    def _review(self, state: m.State) -> Iterator[m.Decision]:
        """Close the case if its offer is in force, or has been overtaken by events."""
        case = self._case
        if case is None or not case.job.done():
            return
        if state.epoch != case.state.epoch and tuple(state.leaders.tolist()) == case.leaders:
            self._case, self._failure = None, ""
            self._told.clear()
            yield self._decide(case.source, case.partition, "accepted", "", case.reply)
            return
        same_world = (state.epoch, state.phase) == (case.state.epoch, case.state.phase)
        if not same_world or (state.phase == m.RUNNING and state.lost != case.state.lost):
            cause = "the rig changed while it was being prepared"
        elif case.source != "start" and state.step > case.offered_at + _LONGEST_OFFER:
            cause = "the plant could not be reached within a period"
        elif case.source == "game" and self._parts_friends(case, state):
            cause = ""
        else:
            return
        self._case = None
        if case.reply is not None:
            yield self._unavailable(case.partition, case.reply, cause)

    def _parts_friends(self, case: _Case, state: m.State) -> bool:
        """Whether the offer would cut a link that has been taken up again since."""
        if not case.leaders or case.revision == self._ballot.revision:
            return False
        now, then = state.leaders.tolist(), case.leaders
        return any(
            now[i] == now[j] and then[i] != then[j] and self._ballot.agreed(i, j)
            for i, j in self.system.links
        )

    def _take_up(self, state: m.State) -> Iterator[m.Decision]:
        """Begin on the most urgent proposal: an adoption, then a request, then the game's."""
        proposals = self._proposals
        assert proposals is not None
        if state.phase == m.STARTING and not self._failure:
            self._open("start", (), state, partial(proposals.start, state))
        if state.phase != m.RUNNING:
            return
        if state.lost and not set(state.lost).isdisjoint(state.leaders.tolist()):
            self._open("adoption", (), state, partial(proposals.adoption, state))
            return
        self._failure = ""
        if self._requests:
            yield from self._take_request(proposals, state, *self._requests.popleft())
        elif (wish := self._game_wish(proposals, state)) is not None:
            if too_soon := self._too_soon(state):
                yield from self._tell("game", wish, "too_soon", lambda: too_soon)
            else:
                self._open("game", wish, state, partial(proposals.as_far_as_feasible, wish, state))
        if self._case is None:
            self._understudy.work(proposals, state)

    def _take_request(
        self, proposals: Proposals, state: m.State, partition: Partition, reply: Reply
    ) -> Iterator[m.Decision]:
        if partition == from_labels(state.leaders.tolist()):
            yield self._decide("service", partition, "accepted", "it is already in force", reply)
        elif state.fixed:
            yield self._unavailable(partition, reply, f"this run holds {state.fixed} fixed")
        else:
            job = partial(proposals.exactly, partition, state)
            self._open("service", partition, state, job, reply)

    def _game_wish(self, proposals: Proposals, state: m.State) -> Partition | None:
        """The partition that the opinions agree on, if it or its leaders are not in force."""
        if self._base is None:
            self._base = self._run_job(lambda: proposals.base)
        if not self._base.done() or self._base.exception() is not None:
            return None
        key = (self._ballot.revision, state.epoch, state.lost)
        if key != self._wish[0]:
            wish = self._ballot.candidate(state, self._base.result(), proposals.max_size)
            leaders = leaders_of(wish, state.lost)
            self._wish = key, None if leaders in (None, tuple(state.leaders.tolist())) else wish
        return self._wish[1]

    def _too_soon(self, state: m.State) -> str:
        period, since = self.system.rig.period, state.step + 1 - state.switch_step
        if since >= self._dwell:
            return ""
        return (
            f"too soon: {since * period:g} s of a dwell time of {self._dwell * period:g} s passed"
        )

    def _open(
        self,
        source: str,
        partition: Partition,
        state: m.State,
        job: Callable[[], Outcome],
        reply: Reply | None = None,
    ) -> None:
        future = self._run_job(job)
        self._case = _Case(source, partition, state, future, reply, self._ballot.revision)

    def _collect(self, case: _Case, state: m.State) -> Iterator[m.Decision]:
        """Turn the workshop's result into an offer."""
        try:
            outcome = case.job.result()
        except CoalitionError as error:
            self._case, self._failure = None, str(error)
            yield self._decide(case.source, state.fixed, "infeasible", str(error), case.reply)
            return
        for verdict in outcome.refused:
            yield from self._refuse(case, verdict)
        if outcome.offer is None:
            self._case = None
        elif case.source == "service" and (too_soon := self._too_soon(state)):
            self._case = None
            yield self._decide("service", case.partition, "too_soon", too_soon, case.reply)
        else:
            lost = () if case.source == "start" else case.state.lost
            self._offers += 1
            case.verdict, case.partition = outcome.offer, outcome.offer.partition
            case.leaders = leaders_of(case.partition, lost) or ()
            case.offered_at = state.step
            case.offer = (self.instance + self._offers) % 2**63 or 1

    def _press(self, case: _Case, verdict: Verdict, state: m.State) -> Iterator[m.Message]:
        """Offer until the leaders are ready; then commit, if the state still allows it."""
        if state.offer != case.offer:
            switch = self._switch(state, m.OFFER, case.offer)
            switch.leaders, switch.designs = case.leaders, verdict.designs
            yield switch
        elif not state.offer_ready:
            yield self._switch(state, m.NONE, case.offer)
        elif (now := self._checker.check(verdict, state.prediction, goal_of(state))).failures:
            self._case = None
            yield from self._refuse(case, now)
            yield self._switch(state, m.NONE)
        else:
            # A cart without a commander is worse off than one with a late check.
            urgent = case.source in ("start", "adoption")
            yield self._switch(state, m.FORCE if urgent else m.COMMIT, case.offer)

    def _refuse(self, case: _Case, verdict: Verdict) -> Iterator[m.Decision]:
        if case.reply is not None:
            yield self._decide("service", case.partition, "infeasible", verdict.reason, case.reply)
            return
        if case.source == "adoption":
            self._failure = self._failure or verdict.reason
        yield from self._tell(case.source, verdict.partition, "infeasible", lambda: verdict.reason)

    def _tell(
        self, source: str, partition: Partition, code: str, reason: Callable[[], str]
    ) -> Iterator[m.Decision]:
        """Publish a refusal once in an epoch, although it is made again at every step."""
        if (partition, code) not in self._told:
            if len(self._told) > _LONGEST_OFFER:
                self._told.clear()
            self._told.add((partition, code))
            yield self._decide(source, partition, code, reason(), None)

    def _unavailable(self, partition: Partition, reply: Reply, reason: str) -> m.Decision:
        return self._decide("service", partition, "unavailable", reason, reply)

    def _decide(
        self, source: str, partition: Partition | str, code: str, reason: str, reply: Reply | None
    ) -> m.Decision:
        text = (
            partition
            if isinstance(partition, str)
            else format_partition(partition, self.system.names)
        )
        step, epoch = (self._state.step, self._state.epoch) if self._state else (0, 0)
        decision = m.Decision(
            self.binding.run, step, epoch, source, text, code == "accepted", code, reason
        )
        if reply is not None:
            reply(decision)
        return decision

    def _switch(self, state: m.State, action: str, offer: int = 0, reason: str = "") -> m.Switch:
        stamp = state.run, state.step, state.epoch, self.system.digest, self.instance
        return m.Switch(*stamp, action, offer, (), (), reason)
