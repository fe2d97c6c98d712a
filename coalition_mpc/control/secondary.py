"""The secondary MPC, which cancels the coupling that the neighbours' plans predict."""

from abc import ABC, abstractmethod

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import SteadyStates
from coalition_mpc.model.arrays import Floats


def shifted(plan: Floats) -> Floats:
    """A plan one step later. Its last row is a steady state, so it repeats."""
    return np.concatenate([plan[1:], plan[-1:]])


class Secondary(ABC):
    """The secondary problem. `plan` holds its solution, in rows (e_bar(j), f_bar(j)).

        minimize    sum_{j=0}^{H-1} |e_bar(j) - e_s|_Q^2 + |f_bar(j) - f_s|_R^2
        subject to  e_bar(j+1) = A e_bar(j) + B f_bar(j) + w_bar(j)
                    e_bar(0) given,    e_bar(H) = e_s
                    (e_bar(j), f_bar(j)) in the secondary box

    w_bar(j) = A_cd x_bar_d(min(j, N)) comes from the neighbours' plans, and (e_s, f_s) is a steady
    state under w_bar(N). In the paper, w_bar(N), e_s and f_s are zero.
    """

    def __init__(self, programs: Programs, design: Design) -> None:
        self._programs, self._model = programs, programs.model
        self._box = design.secondary.reshape(2, -1)
        self.plan: Floats = np.zeros((programs.secondary_horizon + 1, len(self._model.scale)))

    @abstractmethod
    def restart(self, neighbour_state: Floats) -> None:
        """Start from e_bar = 0, before any of the neighbours' plans has come."""

    def advance(self) -> None:
        """Shift the solution by one step. It is used until `refine` finds a new one."""
        self.plan = shifted(self.plan)

    @abstractmethod
    def refine(self, neighbour_plans: Floats, steady: SteadyStates) -> bool:
        """Solve for plans of shape (N + 1, neighbours' states). Returns whether they were taken."""

    def _solve(self, plans: Floats, target: Floats) -> Floats | None:
        """The solution for the neighbours' `plans`, where `target` is (e_s, f_s), or None."""
        problem, n = self._programs.secondary, self._model.states
        assert problem is not None
        given = np.concatenate([self.plan[0, :n] - target[:n], (plans[:-1] - plans[-1]).ravel()])
        return problem.solve(given, self._box, target)
