"""A secondary MPC that ends at a steady state under the neighbours' final coupling."""

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.secondary import Secondary
from coalition_mpc.control.target import SteadyStates
from coalition_mpc.model.arrays import Floats


class RobustSecondary(Secondary):
    """Takes new plans whenever the problem is feasible. The paper also tests the cost.

    A plan is *admissible* if it lies in the design's `neighbour_box`. Others are clipped to it.
    """

    def __init__(self, programs: Programs, design: Design, responses: Floats) -> None:
        super().__init__(programs, design)
        self._neighbour_box = design.neighbour_box.reshape(2, -1)
        # Row j is sum_{l < min(j, h)} Phi_l A_cd: the invariance law's response to a constant x_d.
        steps = np.minimum(np.arange(programs.secondary_horizon + 1), len(responses))
        sums = np.concatenate([np.zeros_like(responses[:1]), responses.cumsum(axis=0)])
        self._step_response = (sums @ self._model.coupling)[steps]

    def restart(self, neighbour_state: Floats) -> None:
        """Start with the invariance law's response to neighbours that stay at `neighbour_state`.

            (e_bar(j), f_bar(j)) = sum_{l < min(j, h)} Phi_l A_cd x_d

        At the next step, the problem is then feasible for any admissible plan.
        """
        self.plan = self._step_response @ self._admissible(neighbour_state)

    def restart_settled(self, neighbour_state: Floats) -> None:
        """Start at the end of that response: (e_bar(j), f_bar(j)) = sum_{l < h} Phi_l A_cd x_d."""
        self.restart(neighbour_state)
        self.plan[:-1] = self.plan[-1]

    def refine(self, neighbour_plans: Floats, steady: SteadyStates) -> bool:
        """Solve with the first of these steady states (e_s, f_s) that is feasible.

        1. per_load @ w_bar(N), in which the tracked carts have no position error.
        2. sum_{l < h} Phi_l w_bar(N), at which the invariance law would end.
        """
        plans = self._admissible(neighbour_plans)
        plan = self._solve(plans, steady.per_load @ (self._model.coupling @ plans[-1]))
        if plan is None:
            plan = self._solve(plans, self._step_response[-1] @ plans[-1])
        if plan is None:
            return False
        self.plan = plan
        return True

    def _admissible(self, states: Floats) -> Floats:
        low, high = self._neighbour_box
        return np.asarray(np.minimum(np.maximum(states, low), high))
