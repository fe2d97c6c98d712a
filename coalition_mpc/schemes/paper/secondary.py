"""The secondary MPC, which cancels the coupling that the neighbours' plans predict."""

import math

import numpy as np

from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Floats, shifted
from coalition_mpc.schemes.paper.problem import Problem


class Secondary:
    """The secondary problem. `plan` holds its solution, in rows (e_bar(j), f_bar(j)).

        minimize    sum_{j=0}^{H-1} |e_bar(j)|_Q^2 + |f_bar(j)|_R^2
        subject to  e_bar(j+1) = A e_bar(j) + B f_bar(j) + A_cd x_bar_d(j)
                    e_bar(0) given,    e_bar(H) = 0
                    (e_bar(j), f_bar(j)) in the secondary box

    H = N + 1. By step 3 of the paper's algorithm 1, new plans x_bar_d are taken only if their cost
    is at most V_hat. That starts at infinity, and becomes their cost when they are taken.
    """

    def __init__(self, model: LocalModel, problem: Problem, box: Floats, horizon: int) -> None:
        self._model, self._problem, self._box, self._horizon = model, problem, box, horizon
        self.restart()

    def restart(self) -> None:
        """Start from e_bar = 0, x_bar_d = 0 and V_hat = infinity."""
        model = self._model
        self.plan: Floats = np.zeros((self._horizon + 2, len(model.scale)))
        self._taken_plans: Floats = np.zeros((self._horizon + 1, len(model.neighbour_indices)))
        self._cost_bound = math.inf

    def advance(self) -> None:
        """Shift by one step, with V_hat+ = V_hat - |e_bar(0)|_Q^2 - |f_bar(0)|_R^2."""
        self._cost_bound -= float(self.plan[0] ** 2 @ self._model.weights)
        self._taken_plans, self.plan = shifted(self._taken_plans), shifted(self.plan)

    def refine(self, neighbour_plans: Floats) -> None:
        """Solve for the new plans. If they are refused, solve again for those taken last."""
        plan = self._solve(neighbour_plans)
        if plan is not None:
            cost = float((plan**2 @ self._model.weights).sum())
            if cost <= self._cost_bound:
                self.plan, self._taken_plans, self._cost_bound = plan, neighbour_plans, cost
                return
        plan = self._solve(self._taken_plans)
        if plan is not None:
            self.plan = plan

    def _solve(self, plans: Floats) -> Floats | None:
        start = self.plan[0, : self._model.states]
        return self._problem.solve(
            np.concatenate([start, (plans[:-1] - plans[-1]).ravel()]), self._box
        )
