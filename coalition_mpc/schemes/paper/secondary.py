"""The paper's secondary MPC, which ends at the origin."""

import math

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.secondary import Secondary, shifted
from coalition_mpc.control.target import SteadyStates
from coalition_mpc.model.arrays import Floats


class PaperSecondary(Secondary):
    """Step 3 of the paper's algorithm: new plans are taken only if the cost does not rise."""

    def __init__(self, programs: Programs, design: Design) -> None:
        super().__init__(programs, design)
        self._taken_plans = np.zeros((programs.horizon + 1, len(self._model.neighbour_indices)))
        self._cost = math.inf

    def restart(self, neighbour_state: Floats) -> None:
        """Start as if the neighbours were at the origin."""
        self.plan, self._taken_plans, self._cost = 0 * self.plan, 0 * self._taken_plans, math.inf

    def advance(self) -> None:
        """Also take the first stage off the cost that new plans must not exceed."""
        self._cost -= float(self.plan[0] ** 2 @ self._model.weights)
        self._taken_plans = shifted(self._taken_plans)
        super().advance()

    def refine(self, neighbour_plans: Floats, steady: SteadyStates) -> bool:
        """Solve for the new plans, or else again for those taken last."""
        origin = np.zeros(self.plan.shape[1])
        plan = self._solve(neighbour_plans, origin)
        if plan is not None:
            cost = float((plan**2 @ self._model.weights).sum())
            if cost <= self._cost:
                self.plan, self._taken_plans, self._cost = plan, neighbour_plans, cost
                return True
        plan = self._solve(self._taken_plans, origin)
        if plan is not None:
            self.plan = plan
        return False
