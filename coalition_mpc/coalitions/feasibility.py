"""Whether a partition can take over at a state: its designs, and a plan for each coalition."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from coalition_mpc.control.design import Design, Designer, Leeway, NoDesign, Surroundings, made_for
from coalition_mpc.control.target import Goal
from coalition_mpc.model.arrays import Floats, nearer_limit
from coalition_mpc.partition import Coalition, Partition, format_partition
from coalition_mpc.rigfile.sizes import size_obstacle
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
    """As in `Surroundings`, with NaN for an axis without an envelope."""

    @property
    def reason(self) -> str:
        """The first failure, in words. Empty if the partition is feasible."""
        return self.failures[0].explain() if self.failures else ""

    def prefaced(self, text: str) -> "Verdict":
        """The same, with `text` before its reason, if it has one."""
        first = [Failure(f.members, lambda: text + self.reason) for f in self.failures[:1]]
        return replace(self, failures=(*first, *self.failures[1:]))


@dataclass(frozen=True)
class Base:
    """The finest partition. The game never splits its coalitions."""

    partition: Partition
    reasons: tuple[str, ...]
    """Why its coalitions must stay together."""


class Checker:
    """Tries partitions of one system. It is not thread-safe."""

    def __init__(self, store: ProgramStore) -> None:
        self.system, self.store = store.controlled, store
        self.leeway = Leeway()
        """What the run has needed in order to start. It holds for all later designs."""
        self.bases: dict[Leeway, Base] = {}
        """Those that `search.base_partition` has found."""
        self._designers: dict[Leeway, Designer] = {}

    @property
    def designer(self) -> Designer:
        """For the present `leeway`."""
        if self.leeway not in self._designers:
            self._designers[self.leeway] = self.store.scheme.designer(self.system, self.leeway)
        return self._designers[self.leeway]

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
                designs.append(made_for(design, self.system.changes))
        unique = tuple({failure.members: failure for failure in failures}.values())
        return Verdict(partition, tuple(designs), not failures, unique, around.centres)

    def too_large(
        self, partition: Partition, max_size: int, starting: Iterable[Coalition]
    ) -> Verdict | None:
        """The verdict if a coalition is too large. Ask before designing, which is slow for it."""
        text, failures = "{} is larger than coalitions.max_size, " + str(max_size), []
        for members in starting:
            if len(members) > max_size:
                failures.append(Failure(members, partial(text.format, self._name(members))))
            elif obstacle := size_obstacle(self.system.rig, members):
                failures.append(Failure(members, partial(str, obstacle)))
        return Verdict(partition, (), False, tuple(failures)) if failures else None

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
        """Refuse a partition that would leave an output farther from its setpoint than now."""
        if verdict.failures or not (goal.setpoint.any() or goal.load.any()):
            return verdict
        system, failures = self.system, []
        for design in verdict.designs:
            shortfalls = np.abs(self.store.programs(design).shortfall(goal)).tolist()
            for output, after in zip(
                system.output_indices(design.members), shortfalls, strict=True
            ):
                state = system.output_states[output]
                old = present.owner[system.axis_owners[state]]
                if not after or set(old) <= set(design.members):
                    continue
                before = self._shortfall(output, old, present, goal)
                if after > before + (0.01 * nearer_limit(system.extent[:, state]) if before else 0):
                    text = f"{system.output_name(output)} would not reach its setpoint"
                    failures.append(Failure(design.members, partial(str, text)))
        return replace(verdict, failures=tuple(failures))

    def _shortfall(
        self, output: int, members: Coalition, around: Surroundings, goal: Goal
    ) -> float:
        design = self.designer.design(members, around)
        if isinstance(design, NoDesign):  # a new arbiter has had to guess the centres
            return 0.0
        place = self.system.output_indices(members).tolist().index(output)
        return float(abs(self.store.programs(design).shortfall(goal)[place]))

    def _no_plan(self, members: Coalition, explain: Callable[[], str]) -> str:
        return f"{self._name(members)} has no plan: {explain()}"

    def _name(self, members: Coalition) -> str:
        return format_partition([members], self.system.names)
