"""`scheme: paper`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.law import CoalitionLaw
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import Goal
from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition, Partition
from coalition_mpc.rigfile.schema import Coalitions
from coalition_mpc.schemes.paper.law import PaperLaw
from coalition_mpc.schemes.paper.monitor import PaperMonitor

if TYPE_CHECKING:
    from coalition_mpc.control.designer import Designer


class PaperScheme:
    """A `Scheme` that steers an exactly known model to the origin."""

    has_setpoints = False
    exchanges_plans_first = True
    objection_to_motors = "a coalition without neighbours never uses a measurement under it"
    discretize = staticmethod(discretize.hold_per_cart)

    def designer(self, system: System) -> "Designer":
        """A designer with one scale factor for all states, and one for all inputs."""
        from coalition_mpc.schemes.paper.designer import PaperDesigner

        return PaperDesigner(system)

    def programs(self, system: System, members: Coalition, invariance_horizon: int) -> Programs:
        """The secondary horizon is H = N + 1."""
        return Programs(system, members, extra_secondary_steps=1)

    def law(self, programs: Programs, design: Design) -> CoalitionLaw:
        """The paper's algorithm."""
        return PaperLaw(programs, design)

    def monitor(self, system: System) -> Monitor:
        """Activity is the norm of a subsystem's state."""
        return PaperMonitor(system)

    def link_gains(self, system: System, source: int) -> Floats:
        """g_ij = ||A_ji||_2, so that w_ij = (||A_ij|| |x_j| + ||A_ji|| |x_i|) / 2."""
        others = system.neighbours[source]
        return np.array([np.linalg.norm(system.coupling(j, source), 2) for j in others])

    def joining_weight(self, settings: Coalitions, power: float) -> float:
        """Infinite: the paper has no rule by which both ends add a link together."""
        return math.inf

    def starting_anew(
        self,
        system: System,
        partition: Partition,
        leaders: Sequence[int],
        present_leaders: Sequence[int],
    ) -> list[Coalition]:
        """All of them."""
        return list(partition)

    def can_cancel_coupling(
        self,
        programs: Programs,
        design: Design,
        state: Floats,
        goal: Goal,
        plans: Mapping[int, Floats],
    ) -> bool:
        """Always: a coalition that cannot take its neighbours' plans keeps the earlier ones."""
        return True
