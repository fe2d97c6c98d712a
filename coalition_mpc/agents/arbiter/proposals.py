"""The arbiter's slow work: turning a proposed partition into an offer, or into refusals."""

from dataclasses import dataclass, field
from functools import cached_property

from coalition_mpc.agents import messages as m
from coalition_mpc.coalitions import candidates, search
from coalition_mpc.coalitions.feasibility import Checker, Failure, Verdict
from coalition_mpc.coalitions.game import Game
from coalition_mpc.control.target import Goal
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.partition import (
    Partition,
    coalition_of,
    format_partition,
    from_labels,
    parse_partition,
)

_PARTIAL_TRIES = 4


@dataclass(eq=False)
class Outcome:
    """What the arbiter can offer, and what it had to refuse on the way."""

    offer: Verdict | None = None
    refused: list[Verdict] = field(default_factory=list)


def goal_of(state: m.State) -> Goal:
    """What the whole rig is asked to do."""
    return Goal(state.setpoint, state.tracked, state.load)


class Proposals:
    """Every method may design, so run each as a job."""

    def __init__(self, checker: Checker, game: Game, fixed: str) -> None:
        self._checker, self._game, self._system = checker, game, checker.system
        self.fixed = parse_partition(fixed, self._system.names) if fixed else None
        self.max_size = search.size_cap(self._system, self.fixed)

    @cached_property
    def base(self) -> Partition:
        """The partition that is never split further."""
        return self.fixed or search.base_partition(self._checker).partition

    def start(self, state: m.State) -> Outcome:
        """The first partition. Raises `InfeasibleError` if there is none."""
        checker, goal = self._checker, goal_of(state)
        if self.fixed is None:
            return Outcome(
                search.find_start(
                    checker, self._game, self.base, state.prediction, goal, state.activity
                )
            )
        verdict = search.fixed_start(checker, self.fixed, state.prediction, goal)
        if verdict.failures:
            name = format_partition(self.fixed, self._system.names)
            raise InfeasibleError(f"{name} cannot serve the start. {verdict.reason}")
        return Outcome(verdict)

    def exactly(self, partition: Partition, state: m.State) -> Outcome:
        """This partition, or nothing."""
        verdict = self._try(partition, state, keep_setpoints=True)
        return Outcome(refused=[verdict]) if verdict.failures else Outcome(verdict)

    def as_far_as_feasible(self, partition: Partition, state: m.State) -> Outcome:
        """This partition, or those of its changes that no failing coalition has a part in."""
        present, outcome = from_labels(state.leaders.tolist()), Outcome()
        for _ in range(_PARTIAL_TRIES):
            verdict = self._try(partition, state, keep_setpoints=True)
            if not verdict.failures:
                outcome.offer = verdict
                break
            outcome.refused.append(verdict)
            failing = [member for failure in verdict.failures for member in failure.members]
            rest = candidates.withdrawn(partition, present, failing)
            if rest == partition:  # they are only neighbours of a change
                rest = candidates.withdrawn(partition, present, self._system.around(failing))
            if rest in (present, partition):
                break
            partition = rest
        return outcome

    def adoption(self, state: m.State) -> Outcome:
        """A partition in which a live controller commands every subsystem."""
        present, outcome = from_labels(state.leaders.tolist()), Outcome()
        for partition in candidates.adoptions(self._system, present, state.lost, self.max_size):
            verdict = self._try(partition, state, keep_setpoints=False)
            if not verdict.failures:
                return Outcome(verdict)
            outcome.refused.append(verdict)
        if not outcome.refused:
            cap = f" within coalitions.max_size ({self.max_size})"
            near = set(self._system.around(state.lost)) - set(state.lost)
            text = f"no neighbour has room{cap}" if near else "no neighbour is alive"
            outcome.refused.append(Verdict(present, (), False, (Failure((), lambda: text),)))
        return outcome

    def predesign_adoption(self, state: m.State, lost: int) -> None:
        """Design the adoption of one subsystem ahead of need."""
        present = from_labels(state.leaders.tolist())
        partition = candidates.with_adoptions(self._system, present, (lost,), self.max_size)
        self._checker.designer.tube(coalition_of(partition)[lost])

    def _try(self, partition: Partition, state: m.State, keep_setpoints: bool) -> Verdict:
        checker, goal, led = self._checker, goal_of(state), state.leaders.tolist()
        present, leaders = from_labels(led), candidates.leaders_of(partition, state.lost)
        if leaders is None:
            failure = Failure((), lambda: "one of its coalitions has no live controller")
            return Verdict(partition, (), False, (failure,))
        starting = checker.store.scheme.starting_anew(self._system, partition, leaders, led)
        verdict = checker.design(partition, self.max_size, starting)
        verdict = checker.check(verdict, state.prediction, goal)
        return checker.check_setpoints(verdict, present, goal) if keep_setpoints else verdict
