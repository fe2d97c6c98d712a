"""Whether a partition can take over at a state: its designs, primary and secondary problems."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.designer import Designer, NoDesign, Tube
from coalition_mpc.control.local_model import responses
from coalition_mpc.control.programs import Programs, ProgramStore
from coalition_mpc.control.secondary import Secondary, shifted
from coalition_mpc.control.target import Goal, SteadyStates
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.partition import Coalition, Partition, coalition_of, format_partition


@dataclass(frozen=True)
class Failure:
    """A coalition that cannot take over."""

    members: Coalition
    explain: Callable[[], str]
    """Finding the limit to blame takes another solve, so it waits until somebody asks."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """What came of trying a partition."""

    partition: Partition
    designs: tuple[Design, ...]
    """Of the coalitions that would start anew."""
    designed: bool
    failures: tuple[Failure, ...]

    @property
    def reason(self) -> str:
        """The first failure, in words. Empty if the partition is feasible."""
        return self.failures[0].explain() if self.failures else ""


class Checker:
    """Tries partitions of one system. Not for two threads at once."""

    def __init__(self, store: ProgramStore) -> None:
        self.system, self.store = store.system, store
        self.designer = Designer(store.system)

    def design(
        self, partition: Partition, max_size: int, starting: Iterable[Coalition] | None = None
    ) -> Verdict:
        """Design the coalitions that are `starting`, by default all."""
        owner, designs = coalition_of(partition), []
        starting = partition if starting is None else tuple(starting)
        failures = [
            Failure(members, partial(self._too_large, members, max_size))
            for members in starting
            if len(members) > max_size
        ]
        for members in () if failures else starting:
            design = self.designer.design(members, owner)
            if isinstance(design, NoDesign):
                failures.append(Failure(design.members, partial(str, design.reason)))
            else:
                designs.append(design)
        return Verdict(partition, tuple(designs), not failures, tuple(dict.fromkeys(failures)))

    def check(self, verdict: Verdict, state: Floats, goal: Goal) -> Verdict:
        """Solve the problems that the designed coalitions would face at `state`."""
        if not verdict.designed:
            return verdict
        failures, plans = [], dict[int, Floats]()
        for design in verdict.designs:
            programs = self.store.programs(design)
            model, box = programs.model, design.primary.reshape(2, -1)
            start, own_goal = state[model.state_indices], goal.of(model)
            wanted = programs.steady_states(own_goal.tracked).reachable(own_goal, box)
            plan = programs.first_plan(start, box, own_goal, wanted)
            if plan is None:
                explain = partial(self._no_plan, programs, start, box, own_goal)
                failures.append(Failure(design.members, explain))
            else:
                plans.update(zip(model.state_indices.tolist(), shifted(plan).T, strict=False))
        if not failures and self.system.robust:
            failures = [
                Failure(design.members, partial(self._no_secondary, design.members))
                for design in verdict.designs
                if not self._can_cancel(design, state, goal, plans)
            ]
        return Verdict(verdict.partition, verdict.designs, True, tuple(failures))

    def check_setpoints(self, verdict: Verdict, present: Partition, goal: Goal) -> Verdict:
        """Refuse to part a cart from the coalition that lets it reach its setpoint."""
        if verdict.failures or not goal.setpoint.any():
            return verdict
        owner, failures = coalition_of(present), []
        for design in verdict.designs:
            for member in design.members:
                if goal.setpoint[member] == 0 or set(owner[member]) <= set(design.members):
                    continue
                before = self._shortfall(owner[member], member, goal)
                leeway = 0.01 * self.system.state_scale[2 * member] if before else 0.0
                if self._shortfall(design.members, member, goal) > before + leeway:
                    text = f"{self.system.names[member]} would not reach its setpoint"
                    failures.append(Failure(design.members, partial(str, text)))
        return Verdict(verdict.partition, verdict.designs, True, tuple(failures))

    def starting_anew(
        self, partition: Partition, leaders: Sequence[int], present: Partition, led: Sequence[int]
    ) -> list[Coalition]:
        """The coalitions whose members, leader or neighbours' margins a switch would change.

        The paper starts every coalition anew.
        """
        if not self.system.robust:
            return list(partition)
        kept = set(present)
        changed = {member for members in partition if members not in kept for member in members}
        changed |= set(self.system.around(changed))
        return [
            members
            for members in partition
            if leaders[members[0]] != led[members[0]] or not changed.isdisjoint(members)
        ]

    def _can_cancel(
        self, design: Design, state: Floats, goal: Goal, plans: dict[int, Floats]
    ) -> bool:
        """The secondary problem, with neighbours that carry on taken to stay where they are."""
        programs = self.store.programs(design)
        if programs.secondary is None:
            return True
        model = programs.model
        gains = design.gains.reshape(design.horizon, -1, model.states)
        secondary = Secondary(programs, design, responses(model, gains))
        secondary.restart(state[model.neighbour_indices])
        secondary.advance()
        still = np.ones(programs.horizon + 1)
        columns = [plans.get(k, state[k] * still) for k in model.neighbour_indices.tolist()]
        steady = programs.steady_states(goal.of(model).tracked)
        return secondary.refine(np.transpose(columns), steady)

    def _shortfall(self, members: Coalition, member: int, goal: Goal) -> float:
        tube = self.designer.tube(members)
        assert isinstance(tube, Tube)  # it is in force, or has just been designed
        own = goal.of(tube.model)
        steady, box = SteadyStates(tube.model, own.tracked), tube.model.limits - tube.margin
        rest = steady.reachable(own, box)
        return float(abs(steady.shortfall(rest, own)[members.index(member)]))

    def _no_plan(self, programs: Programs, state: Floats, box: Floats, goal: Goal) -> str:
        cause = programs.why_no_plan(state, box, goal)
        return f"{self._spell(programs.model.members)} has no plan: {cause}"

    def _no_secondary(self, members: Coalition) -> str:
        return f"{self._spell(members)} cannot cancel the coupling that its neighbours plan"

    def _too_large(self, members: Coalition, max_size: int) -> str:
        return f"{self._spell(members)} is larger than coalitions.max_size, {max_size}"

    def _spell(self, members: Coalition) -> str:
        return format_partition([members], self.system.names)
