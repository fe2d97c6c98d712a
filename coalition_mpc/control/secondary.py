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
    """The planned error (e-bar) and its input (f-bar), as rows over the coalition's axes."""

    def __init__(self, programs: Programs, design: Design) -> None:
        self._programs, self._model = programs, programs.model
        self._box = design.secondary.reshape(2, -1)
        self.plan: Floats = np.zeros((programs.secondary_horizon + 1, len(self._model.scale)))

    @abstractmethod
    def restart(self, neighbour_state: Floats) -> None:
        """Start from no error, before any plan has been heard."""

    def advance(self) -> None:
        """Move on a step, keeping the present solution until a better one is found."""
        self.plan = shifted(self.plan)

    @abstractmethod
    def refine(self, neighbour_plans: Floats, steady: SteadyStates) -> bool:
        """Solve for plans of shape (horizon + 1, neighbours' states). Whether they were taken."""

    def _solve(self, plans: Floats, target: Floats) -> Floats | None:
        problem, n = self._programs.secondary, self._model.states
        assert problem is not None
        given = np.concatenate([self.plan[0, :n] - target[:n], (plans[:-1] - plans[-1]).ravel()])
        return problem.solve(given, self._box, target)
