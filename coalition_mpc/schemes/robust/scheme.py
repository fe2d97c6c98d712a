"""`scheme: robust`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.law import CoalitionLaw
from coalition_mpc.control.local_model import responses
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import Goal
from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition, Partition, from_labels
from coalition_mpc.rigfile.schema import Coalitions
from coalition_mpc.schemes.robust.law import RobustLaw
from coalition_mpc.schemes.robust.monitor import RobustMonitor
from coalition_mpc.schemes.robust.programs import RobustPrograms
from coalition_mpc.schemes.robust.secondary import RobustSecondary

if TYPE_CHECKING:
    from coalition_mpc.control.designer import Designer


class RobustScheme:
    """A `Scheme` whose guarantee holds under the declared disturbances, and across switches."""

    has_setpoints = True
    exchanges_plans_first = False
    objection_to_motors = ""
    discretize = staticmethod(discretize.exact_hold)

    def designer(self, system: System) -> "Designer":
        """A designer that gives each side of each axis its own margin."""
        from coalition_mpc.schemes.robust.designer import RobustDesigner

        return RobustDesigner(system)

    def programs(self, system: System, members: Coalition, invariance_horizon: int) -> Programs:
        """The secondary horizon is H = N + h, where the paper has N + 1.

        The invariance law's response to a plan ends within that time, so it is a candidate.
        """
        return RobustPrograms(system, members, extra_secondary_steps=invariance_horizon)

    def law(self, programs: Programs, design: Design) -> CoalitionLaw:
        """A law that tracks setpoints, and restarts when the error leaves its tube."""
        return RobustLaw(programs, design)

    def monitor(self, system: System) -> Monitor:
        """A monitor that ignores the declared noise, and estimates loads."""
        return RobustMonitor(system)

    def link_gains(self, system: System, source: int) -> Floats:
        """g_ij = strength(i, j) / max_k strength(i, k), where the paper has ||A_ji||."""
        gains = np.array([system.strength(source, other) for other in system.neighbours[source]])
        return np.asarray(gains / max(gains.max(), 1e-300))

    def joining_weight(self, settings: Coalitions, power: float) -> float:
        """join_ratio * rho sigma epsilon / (1 - rho sigma), where sigma is `power`.

        The fraction is the weight below which the game dissolves the link. The paper has no rule
        for joining.
        """
        rate = settings.rho * power
        if rate >= 1:
            return math.inf
        return settings.join_ratio * rate * settings.epsilon / (1 - rate)

    def starting_anew(
        self,
        system: System,
        partition: Partition,
        leaders: Sequence[int],
        present_leaders: Sequence[int],
    ) -> list[Coalition]:
        """Those whose members, leader or neighbours' margins would change. In the paper, all do."""
        kept = set(from_labels(present_leaders))
        changed = {member for members in partition if members not in kept for member in members}
        changed |= set(system.around(changed))
        return [
            members
            for members in partition
            if leaders[members[0]] != present_leaders[members[0]] or not changed.isdisjoint(members)
        ]

    def can_cancel_coupling(
        self,
        programs: Programs,
        design: Design,
        state: Floats,
        goal: Goal,
        plans: Mapping[int, Floats],
    ) -> bool:
        """Whether the secondary problem is feasible at the step after the switch.

        A neighbour that has no entry in `plans` is taken to stay at its present state.
        """
        if programs.secondary is None:
            return True
        model = programs.model
        gains = design.gains.reshape(design.horizon, -1, model.states)
        secondary = RobustSecondary(programs, design, responses(model, gains))
        secondary.restart(state[model.neighbour_indices])
        secondary.advance()
        rows = programs.horizon + 1
        columns = [plans.get(k, np.full(rows, state[k])) for k in model.neighbour_indices.tolist()]
        steady = programs.steady_states(goal.of(model).tracked)
        return secondary.refine(np.transpose(columns), steady)
