"""The paper's secondary MPC, which ends at the origin."""

import math

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.secondary import Secondary, shifted
from coalition_mpc.control.target import SteadyStates
from coalition_mpc.model.arrays import Floats


class PaperSecondary(Secondary):
    """Step 3 of the paper's algorithm 1: new plans are taken only if their cost is at most V_hat.

    V_hat starts at infinity. When plans are taken, it becomes their cost.
    """

    def __init__(self, programs: Programs, design: Design) -> None:
        super().__init__(programs, design)
        self._taken_plans = np.zeros((programs.horizon + 1, len(self._model.neighbour_indices)))
        self._cost_bound = math.inf

    def restart(self, neighbour_state: Floats) -> None:
        """Start from e_bar = 0, w_bar = 0 and V_hat = infinity."""
        self.plan = np.zeros_like(self.plan)
        self._taken_plans = np.zeros_like(self._taken_plans)
        self._cost_bound = math.inf

    def advance(self) -> None:
        """Shift by one step, with V_hat+ = V_hat - |e_bar(0)|_Q^2 - |f_bar(0)|_R^2."""
        self._cost_bound -= float(self.plan[0] ** 2 @ self._model.weights)
        self._taken_plans = shifted(self._taken_plans)
        super().advance()

    def refine(self, neighbour_plans: Floats, steady: SteadyStates) -> bool:
        """Solve for the new plans. If they are refused, solve again for those taken last."""
        origin = np.zeros(self.plan.shape[1])
        plan = self._solve(neighbour_plans, origin)
        if plan is not None:
            cost = float((plan**2 @ self._model.weights).sum())
            if cost <= self._cost_bound:
                self.plan, self._taken_plans, self._cost_bound = plan, neighbour_plans, cost
                return True
        plan = self._solve(self._taken_plans, origin)
        if plan is not None:
            self.plan = plan
        return False
