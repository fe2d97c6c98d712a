"""A secondary MPC that ends at the steady state that bears the neighbours' pull."""

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.secondary import Secondary
from coalition_mpc.control.target import SteadyStates
from coalition_mpc.model.arrays import Floats


class RobustSecondary(Secondary):
    """Takes every feasible plan of the neighbours, held to the box that their design gives."""

    def __init__(self, programs: Programs, design: Design, responses: Floats) -> None:
        super().__init__(programs, design)
        self._neighbour_box = design.neighbour_box.reshape(2, -1)
        # How the invariance law would answer neighbours that stand still from now on.
        steps = np.minimum(np.arange(programs.secondary_horizon + 1), len(responses))
        sums = np.concatenate([0 * responses[:1], responses.cumsum(axis=0)])
        self._step_response = (sums @ self._model.coupling)[steps]

    def restart(self, neighbour_state: Floats) -> None:
        """Start with the invariance law's answer, after which any admissible plan is feasible."""
        self.plan = self._step_response @ self._admissible(neighbour_state)

    def restart_settled(self, neighbour_state: Floats) -> None:
        """Start at the steady state that the invariance law reaches under the neighbours' pull."""
        self.restart(neighbour_state)
        self.plan[:-1] = self.plan[-1]

    def refine(self, neighbour_plans: Floats, steady: SteadyStates) -> bool:
        """End where the tracked carts feel nothing, or else where the invariance law would."""
        plans = self._admissible(neighbour_plans)
        plan = self._solve(plans, steady.bearing @ (self._model.coupling @ plans[-1]))
        if plan is None:
            plan = self._solve(plans, self._step_response[-1] @ plans[-1])
        if plan is None:
            return False
        self.plan = plan
        return True

    def _admissible(self, states: Floats) -> Floats:
        low, high = self._neighbour_box
        return np.asarray(np.minimum(np.maximum(states, low), high))
