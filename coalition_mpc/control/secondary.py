"""The secondary MPC, which cancels the coupling that the neighbours' plans predict."""

import math

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import SteadyStates
from coalition_mpc.model.arrays import Floats


def shifted(plan: Floats) -> Floats:
    """A plan one step later. Its last row is a steady state, so it repeats."""
    return np.concatenate([plan[1:], plan[-1:]])


class Secondary:
    """The planned error (e-bar) and its input (f-bar), as rows over the coalition's axes."""

    def __init__(self, programs: Programs, design: Design, responses: Floats) -> None:
        self._programs, self._model = programs, programs.model
        self._box = design.secondary.reshape(2, -1)
        self._neighbour_box = design.neighbour_box.reshape(2, -1)
        # How the invariance law would answer neighbours that stand still from now on.
        steps = np.minimum(np.arange(programs.secondary_horizon + 1), len(responses))
        sums = np.concatenate([0 * responses[:1], responses.cumsum(axis=0)])
        self._held = (sums @ self._model.coupling)[steps]
        self.plan: Floats = np.zeros(self._held.shape[:2])
        self._coupling = np.zeros((programs.horizon + 1, len(self._model.neighbour_indices)))
        self._cost = math.inf

    def restart(self, neighbour_state: Floats, settled: bool = False) -> None:
        """Start before any plan has been heard: from no error, or `settled` under their pull.

        The first step follows the invariance law, and from there the design leaves room for
        every plan that the neighbours may send.
        """
        self._coupling, self._cost = 0 * self._coupling, math.inf
        if self._programs.system.robust:
            self.plan = self._held @ self._admissible(neighbour_state)
            if settled:
                self.plan[:-1] = self.plan[-1]
        else:
            self.plan = 0 * self.plan

    def advance(self) -> None:
        """Move on a step, keeping the present solution until a better one is found."""
        if not self._programs.system.robust:
            self._cost -= float(self.plan[0] ** 2 @ self._model.weights)
            self._coupling = shifted(self._coupling)
        self.plan = shifted(self.plan)

    def refine(self, neighbour_plans: Floats, steady: SteadyStates) -> bool:
        """Solve for plans of shape (horizon + 1, neighbours' states). Whether they were taken."""
        if not self._programs.system.robust:
            return self._refine_as_published(neighbour_plans)
        plans = self._admissible(neighbour_plans)
        # Ending where the tracked carts feel nothing is best. The law's own rest always fits.
        for target in (steady.bearing @ (self._model.coupling @ plans[-1]), None):
            plan = self._solve(plans, self._held[-1] @ plans[-1] if target is None else target)
            if plan is not None:
                self.plan = plan
                return True
        return False

    def _refine_as_published(self, plans: Floats) -> bool:
        """Step 3 of the paper's algorithm: a new plan is taken only if the cost falls."""
        origin = np.zeros(self.plan.shape[1])
        plan = self._solve(plans, origin)
        if (
            plan is not None
            and (cost := float((plan**2 @ self._model.weights).sum())) <= self._cost
        ):
            self.plan, self._coupling, self._cost = plan, plans, cost
            return True
        plan = self._solve(self._coupling, origin)
        if plan is not None:
            self.plan = plan
        return False

    def _solve(self, plans: Floats, target: Floats) -> Floats | None:
        problem, n = self._programs.secondary, self._model.states
        assert problem is not None
        given = np.concatenate([self.plan[0, :n] - target[:n], (plans[:-1] - plans[-1]).ravel()])
        return problem.solve(given, self._box, target)

    def _admissible(self, states: Floats) -> Floats:
        return np.asarray(
            np.minimum(np.maximum(states, self._neighbour_box[0]), self._neighbour_box[1])
        )
