"""Whether a partition can take over at a state: its designs, and a plan for each coalition."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from coalition_mpc.control.design import Design, NoDesign, Surroundings
from coalition_mpc.control.target import Goal
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import nearer_limit
from coalition_mpc.partition import Coalition, Partition, format_partition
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
    centres: Floats = field(default_factory=lambda: np.zeros(0))
    """As in `Surroundings`, with NaN for a state without an envelope."""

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
        self,
        partition: Partition,
        around: Surroundings,
        starting: Iterable[Coalition] | None = None,
    ) -> Verdict:
        """Design the coalitions that are `starting`, by default all."""
        designs, failures = [], []
        for members in partition if starting is None else starting:
            design = self.designer.design(members, around)
            if isinstance(design, NoDesign):
                failures.append(Failure(design.members, partial(str, design.reason)))
            else:
                designs.append(design)
        unique = tuple({failure.members: failure for failure in failures}.values())
        return Verdict(partition, tuple(designs), not failures, unique, around.centres)

    def too_large(
        self, partition: Partition, max_size: int, starting: Iterable[Coalition]
    ) -> Verdict | None:
        """The verdict if a coalition is too large. Ask before designing, which is slow for it."""
        text = "{} is larger than coalitions.max_size, " + str(max_size)
        failures = tuple(
            Failure(members, partial(text.format, self._name(members)))
            for members in starting
            if len(members) > max_size
        )
        return Verdict(partition, (), False, failures) if failures else None

    def check(self, verdict: Verdict, state: Floats, goal: Goal, exact: bool) -> Verdict:
        """Solve the problems that the designed coalitions would face at `state`.

        Unless it is `exact`, that is a prediction, and they must allow for its error.
        """
        if not verdict.designed:
            return verdict
        failures = [
            Failure(design.members, partial(self._no_plan, design.members, explain))
            for design in verdict.designs
            if (explain := self.store.programs(design).obstacle(state, goal, exact))
        ]
        return replace(verdict, failures=tuple(failures))

    def check_setpoints(self, verdict: Verdict, present: Surroundings, goal: Goal) -> Verdict:
        """Refuse a partition that would leave a cart farther from its setpoint than now."""
        if verdict.failures or not goal.setpoint.any():
            return verdict
        failures = []
        for design in verdict.designs:
            shortfalls = np.abs(self.store.programs(design).shortfall(goal))
            for member, after in zip(design.members, shortfalls.tolist(), strict=True):
                if not after or set(present.owner[member]) <= set(design.members):
                    continue
                before = self._shortfall(member, present, goal)
                limit = nearer_limit(self.system.state_limits[:, 2 * member])
                if after > before + (0.01 * limit if before else 0.0):
                    text = f"{self.system.names[member]} would not reach its setpoint"
                    failures.append(Failure(design.members, partial(str, text)))
        return replace(verdict, failures=tuple(failures))

    def _shortfall(self, member: int, present: Surroundings, goal: Goal) -> float:
        members = present.owner[member]
        design = self.designer.design(members, present)
        if isinstance(design, NoDesign):  # a new arbiter has had to guess the centres
            return 0.0
        return float(abs(self.store.programs(design).shortfall(goal)[members.index(member)]))

    def _no_plan(self, members: Coalition, explain: Callable[[], str]) -> str:
        return f"{self._name(members)} has no plan: {explain()}"

    def _name(self, members: Coalition) -> str:
        return format_partition([members], self.system.names)
