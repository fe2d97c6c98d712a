"""The arbiter's slow work: turning a proposed partition into an offer, or into refusals."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.arbiter.outlook import outlook
from coalition_mpc.coalitions import candidates, search
from coalition_mpc.coalitions.envelopes import Envelopes
from coalition_mpc.coalitions.feasibility import Checker, Failure, Verdict
from coalition_mpc.coalitions.start import Opening, may_shrink, resume, start
from coalition_mpc.control.modes import RECOVERING
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.partition import (
    Partition,
    format_partition,
    from_labels,
    parse_partition,
)
from coalition_mpc.schemes.store import ProgramStore

_PARTIAL_TRIES = 4


@dataclass(eq=False)
class Outcome:
    """What the arbiter can offer, and what it had to refuse on the way."""

    offer: Verdict | None = None
    refused: list[Verdict] = field(default_factory=list)


class Proposals:
    """The methods may design, so run each as a job.

    `centres` are those of the envelopes in force, or None if the arbiter has not placed them.
    """

    def __init__(self, checker: Checker, fixed: str) -> None:
        self.checker, self._system = checker, checker.system
        self.fixed = parse_partition(fixed, self._system.names) if fixed else None
        self._base: Partition | None = None
        self._has_leeway = False
        self._scheme = checker.store.scheme
        # The jobs run on another thread than `envelopes_lag`, so they share no cache with it.
        self._envelopes, self._watch = (Envelopes(checker, held=bool(fixed)) for _ in range(2))
        self._lag: tuple[tuple[bytes, ...], bool] = ((), False)
        self._epoch_without_envelopes = -1

    @property
    def max_size(self) -> int:
        """The largest size of a new coalition."""
        return search.size_cap(self._system, self.fixed or self._base)

    def base(self, state: m.State) -> Partition:
        """The partition that is never split further."""
        self._resume(state)
        if self._base is None:
            self._base = self.fixed or search.base_partition(self.checker).partition
        return self._base

    def start(self, state: m.State, opening: Opening) -> Outcome:
        """The first partition. Raises `InfeasibleError` if there is none."""
        prediction, goal = outlook(self._system, state)
        first = start(self.checker, opening, self.fixed, prediction, goal)
        if first.failures:
            raise InfeasibleError(first.reason)
        self._has_leeway, self._base = True, None
        self.base(state)  # `max_size` depends on it
        return Outcome(first)

    def retuned(self, store: ProgramStore) -> "Proposals":
        """The same for a store with other settings."""
        fixed = format_partition(self.fixed or (), self._system.names)
        other = Proposals(Checker(store), fixed)
        other.checker.leeway, other._has_leeway = self.checker.leeway, self._has_leeway
        return other

    def renewal(self, state: m.State, centres: Floats | None) -> Outcome:
        """The partition in force, with all of its coalitions designed anew."""
        present = from_labels(state.leaders.tolist())
        try:
            self.base(state)
        except InfeasibleError as error:
            failure = Failure((), partial(str, error))
            return Outcome(refused=[Verdict(present, (), False, (failure,))])
        return self.exactly(present, state, centres, anew=True)

    def exactly(
        self, partition: Partition, state: m.State, centres: Floats | None, anew: bool = False
    ) -> Outcome:
        """This partition, or nothing."""
        verdict = self._try(partition, state, centres, anew=anew)
        return Outcome(refused=[verdict]) if verdict.failures else Outcome(verdict)

    def next_change(
        self, wanted: Partition | None, state: m.State, centres: Floats | None, move_first: bool
    ) -> Outcome:
        """The rule's partition as far as it is feasible, or else a move of the envelopes."""
        if move_first and (move := self._follow_targets(state, centres)):
            return Outcome(move)
        outcome = self._as_far_as_feasible(wanted, state, centres) if wanted else Outcome()
        outcome.offer = outcome.offer or self._follow_targets(state, centres)
        return outcome

    def _as_far_as_feasible(
        self, partition: Partition, state: m.State, centres: Floats | None
    ) -> Outcome:
        """This partition, or what is left of its changes without those that make one fail.

        A coalition may have to stay together for a setpoint. It can then still be joined.
        """
        system, present, outcome = self._system, from_labels(state.leaders.tolist()), Outcome()
        has_setpoints = bool(outlook(system, state)[1].setpoint.any())
        for _ in range(_PARTIAL_TRIES + 2 * has_setpoints):
            verdict = self._try(partition, state, centres)
            if not verdict.failures:
                outcome.offer = verdict
                break
            outcome.refused.append(verdict)
            if len(outcome.refused) == 1 and (larger := self._enlarged(verdict, state, centres)):
                outcome.offer = larger
                break
            failing = [member for failure in verdict.failures for member in failure.members]
            options = []
            for touched in (failing, system.nearby(failing)):  # they may only adjoin a change
                if has_setpoints:
                    options.append(candidates.unsplit(partition, present, touched, self.max_size))
                options.append(candidates.withdrawn(partition, present, touched))
            partition = next((option for option in options if option != partition), present)
            if partition == present:
                break
        return outcome

    def _enlarged(self, verdict: Verdict, state: m.State, centres: Floats | None) -> Verdict | None:
        """A refused partition, in which the coalitions in recovery have grown until it fits.

        They are outside the guarantee as they are, and each link that they gain lifts an envelope.
        """
        recovering = set(np.flatnonzero(state.mode == RECOVERING).tolist())
        for _ in range(_PARTIAL_TRIES):
            growing = [f.members for f in verdict.failures if recovering.intersection(f.members)]
            links = [
                link for one in growing for link in candidates.outward_links(self._system, one)
            ]
            partition = candidates.joined(verdict.partition, links, self.max_size)
            if partition == verdict.partition:
                break
            if not (verdict := self._try(partition, state, centres)).failures:
                return verdict
        return None

    def adoption(self, state: m.State, centres: Floats | None) -> Outcome:
        """A partition in which a live controller commands every subsystem."""
        present, outcome = from_labels(state.leaders.tolist()), Outcome()
        for partition in candidates.adoptions(self._system, present, state.lost, self.max_size):
            verdict = self._try(partition, state, centres, adoption=True)
            if not verdict.failures:
                return Outcome(verdict)
            outcome.refused.append(verdict)
        if not outcome.refused:
            cap = f" within coalitions.max_size ({self.max_size})"
            near = set(self._system.around(state.lost)) - set(state.lost)
            text = f"no neighbour has room{cap}" if near else "no neighbour is alive"
            outcome.refused.append(Verdict(present, (), False, (Failure((), lambda: text),)))
        return outcome

    def _follow_targets(self, state: m.State, centres: Floats | None) -> Verdict | None:
        """The partition in force, with envelopes moved towards their targets where they can."""
        present = from_labels(state.leaders.tolist())
        prediction, goal = outlook(self._system, state)
        if candidates.leaders_of(present, state.lost) != tuple(state.leaders.tolist()):
            return None  # the change of leaders comes first
        if centres is None:
            verdict = self._try(present, state, centres)
            if verdict.designed and not verdict.designs:
                self._epoch_without_envelopes = state.epoch
            return verdict if verdict.designs and not verdict.failures else None
        envelopes = self._envelopes
        if not envelopes.lag(centres, goal):
            return None
        moved = envelopes.moved(present, centres, goal)
        for _ in range(_PARTIAL_TRIES):
            differs = np.abs(moved - centres) > 0
            if not differs[: envelopes.count].any():
                break
            # One member's input at rest sets what its coalition demands of all its neighbours.
            moving = envelopes.subsystems(differs)
            changed = {i for members in present if moving.intersection(members) for i in members}
            starting = self._scheme.starting_anew(self._system, present, changed)
            verdict = self.checker.design(present, envelopes.around(present, moved), starting)
            verdict = self.checker.check(verdict, prediction, goal, exact=False)
            if not verdict.failures:
                return verdict
            failing = [member for failure in verdict.failures for member in failure.members]
            staying = envelopes.axes({*failing, *self._system.nearby(failing)})
            moved = np.where(staying, centres, moved)
        return None

    def envelopes_lag(self, state: m.State, centres: Floats | None) -> bool:
        """Whether an envelope may have to move. This designs nothing, and is no job.

        Envelopes that another arbiter has placed matter only once there is a setpoint or a load.
        """
        if centres is None:
            goal = outlook(self._system, state)[1]
            has_moved = bool(goal.setpoint.any() or goal.load.any())
            return has_moved and state.epoch != self._epoch_without_envelopes
        key = (
            state.setpoint.tobytes(),
            state.tracked.tobytes(),
            state.load.tobytes(),
            centres.tobytes(),
        )
        if key != self._lag[0]:
            self._lag = key, self._watch.lag(centres, outlook(self._system, state)[1])
        return self._lag[1]

    def predesign_adoption(self, state: m.State, lost: int) -> None:
        """Design the adoption of one subsystem ahead of need."""
        self._resume(state)
        present = from_labels(state.leaders.tolist())
        partition = candidates.with_adoptions(self._system, present, (lost,), self.max_size)
        around = self._envelopes.around(partition)
        self.checker.designer.obstacle(around.owner[lost], around)

    def _resume(self, state: m.State) -> None:
        if not self._has_leeway and may_shrink(self.checker):
            resume(self.checker, from_labels(state.leaders.tolist()), held=bool(self.fixed))
        self._has_leeway = True

    def _try(
        self,
        partition: Partition,
        state: m.State,
        centres: Floats | None,
        adoption: bool = False,
        anew: bool = False,
    ) -> Verdict:
        """An adoption may leave a setpoint, and its check is as mild as that of a start."""
        self._resume(state)
        checker, envelopes = self.checker, self._envelopes
        prediction, goal = outlook(self._system, state)
        led, leaders = state.leaders.tolist(), candidates.leaders_of(partition, state.lost)
        if leaders is None:
            failure = Failure((), lambda: "one of its coalitions has no live controller")
            return Verdict(partition, (), False, (failure,))
        present = from_labels(led)
        new = sorted(set(partition).difference(present))
        changed = {i for members in new for i in members}
        if too_large := checker.too_large(partition, self.max_size, new):
            return too_large
        regrouped = set(changed)
        if centres is None:  # whoever has an envelope gets a new one
            centres = envelopes.afresh(present, prediction, goal)
            bound = envelopes.subsystems(~np.isnan(centres[: envelopes.count]))
            changed |= {*bound, *self._system.nearby(bound)}
            changed |= set(range(len(led)) if may_shrink(checker) else ())
        changed |= set(range(len(led)) if anew else ())
        led_anew = [members for members in partition if leaders[members[0]] != led[members[0]]]
        starting = sorted(
            {*self._scheme.starting_anew(self._system, partition, changed), *led_anew}
        )
        kept = envelopes.kept(partition, regrouped, starting, centres, goal)
        verdict = checker.design(partition, envelopes.around(partition, kept), starting)
        verdict = checker.check(verdict, prediction, goal, exact=adoption)
        if adoption:
            return verdict
        return checker.check_setpoints(verdict, envelopes.around(present, centres), goal)
