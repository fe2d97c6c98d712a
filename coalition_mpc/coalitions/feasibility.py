"""Whether a partition can take over at a state: its designs, primary and secondary problems."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from coalition_mpc.control.design import Design
from coalition_mpc.control.designer import NoDesign, Tube
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.secondary import shifted
from coalition_mpc.control.target import Goal, SteadyStates
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import nearer_limit
from coalition_mpc.partition import Coalition, Partition, coalition_of, format_partition
from coalition_mpc.schemes.store import ProgramStore


@dataclass(frozen=True)
class Failure:
    """A coalition that cannot take over."""

    members: Coalition
    explain: Callable[[], str]
    """Gives the reason. That can take another solve, so it is computed only on demand."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """The result of trying a partition."""

    partition: Partition
    designs: tuple[Design, ...]
    """The designs of the coalitions that would start anew."""
    designed: bool
    """Whether all of those coalitions have a design."""
    failures: tuple[Failure, ...]

    @property
    def reason(self) -> str:
        """The first failure, in words. Empty if the partition is feasible."""
        return self.failures[0].explain() if self.failures else ""


class Checker:
    """Tries partitions of one system. It is not thread-safe."""

    def __init__(self, store: ProgramStore) -> None:
        self.system, self.store = store.system, store
        self.designer = store.scheme.designer(store.system)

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
        if not failures:
            can_cancel = self.store.scheme.can_cancel_coupling
            failures = [
                Failure(design.members, partial(self._no_secondary, design.members))
                for design in verdict.designs
                if not can_cancel(self.store.programs(design), design, state, goal, plans)
            ]
        return Verdict(verdict.partition, verdict.designs, True, tuple(failures))

    def check_setpoints(self, verdict: Verdict, present: Partition, goal: Goal) -> Verdict:
        """Refuse a partition that would leave a cart farther from its setpoint than now."""
        if verdict.failures or not goal.setpoint.any():
            return verdict
        owner, failures = coalition_of(present), []
        for design in verdict.designs:
            for member in design.members:
                if goal.setpoint[member] == 0 or set(owner[member]) <= set(design.members):
                    continue
                before = self._shortfall(owner[member], member, goal)
                tolerance = (
                    0.01 * nearer_limit(self.system.state_limits[:, 2 * member]) if before else 0.0
                )
                if self._shortfall(design.members, member, goal) > before + tolerance:
                    text = f"{self.system.names[member]} would not reach its setpoint"
                    failures.append(Failure(design.members, partial(str, text)))
        return Verdict(verdict.partition, verdict.designs, True, tuple(failures))

    def _shortfall(self, members: Coalition, member: int, goal: Goal) -> float:
        tube = self.designer.tube(members)
        assert isinstance(tube, Tube)  # it is in force, or has just been designed
        own = goal.of(tube.model)
        steady, box = SteadyStates(tube.model, own.tracked), tube.model.limits - tube.margin
        target = steady.reachable(own, box)
        return float(abs(steady.shortfall(target, own)[members.index(member)]))

    def _no_plan(self, programs: Programs, state: Floats, box: Floats, goal: Goal) -> str:
        cause = programs.why_no_plan(state, box, goal)
        return f"{self._name(programs.model.members)} has no plan: {cause}"

    def _no_secondary(self, members: Coalition) -> str:
        return f"{self._name(members)} cannot cancel the coupling that its neighbours plan"

    def _too_large(self, members: Coalition, max_size: int) -> str:
        return f"{self._name(members)} is larger than coalitions.max_size, {max_size}"

    def _name(self, members: Coalition) -> str:
        return format_partition([members], self.system.names)
