"""What the rest of the package asks of a control scheme."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from scipy import sparse

from coalition_mpc.control.design import Design
from coalition_mpc.control.law import CoalitionLaw
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import Goal
from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition, Partition
from coalition_mpc.rigfile.schema import Coalitions

if TYPE_CHECKING:
    from coalition_mpc.control.designer import Designer


class Scheme(Protocol):
    """A scheme has no state. It makes the objects that have, and sets the rules for coalitions."""

    has_setpoints: bool
    """Whether it can steer a cart to a position other than zero."""
    exchanges_plans_first: bool
    """Whether the first command of an epoch waits for the neighbours' plans."""
    objection_to_motors: str
    """Why it must not drive a real plant. Empty if it may."""

    def discretize(
        self, a: sparse.csr_array, b: sparse.csr_array, period: float
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The discrete `(A, B)` by which the controllers model continuous carts."""

    def designer(self, system: System) -> "Designer":
        """A new designer. Its module loads only now, since only the arbiter needs HiGHS."""

    def programs(self, system: System, members: Coalition, invariance_horizon: int) -> Programs:
        """A coalition's quadratic programs, factorized."""

    def law(self, programs: Programs, design: Design) -> CoalitionLaw:
        """A coalition's control law, not yet started."""

    def monitor(self, system: System) -> Monitor:
        """A new monitor, which computes disturbances, loads and activity from each state."""

    def link_gains(self, system: System, source: int) -> Floats:
        """Per neighbour j: the factor g_ij on the activity of i = `source` in the weight w_ij."""

    def joining_weight(self, settings: Coalitions, power: float) -> float:
        """The coupling weight above which both ends add a link of this power to their opinions."""

    def starting_anew(
        self,
        system: System,
        partition: Partition,
        leaders: Sequence[int],
        present_leaders: Sequence[int],
    ) -> list[Coalition]:
        """The coalitions of `partition` that would start anew at a switch to it."""

    def can_cancel_coupling(
        self,
        programs: Programs,
        design: Design,
        state: Floats,
        goal: Goal,
        plans: Mapping[int, Floats],
    ) -> bool:
        """Whether a coalition's secondary problem allows a switch at the whole rig's `state`.

        `plans` maps the index of a state to its planned values, for coalitions that start anew.
        """
