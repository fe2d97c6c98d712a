"""The control law as published."""

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.law import CoalitionLaw
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import Goal
from coalition_mpc.model.arrays import Floats
from coalition_mpc.schemes.paper.secondary import PaperSecondary


class PaperLaw(CoalitionLaw):
    """Plans end at the origin. Within an epoch, only the invariance law sees a measurement."""

    def __init__(self, programs: Programs, design: Design) -> None:
        super().__init__(programs, design)
        if programs.secondary is not None:
            self._secondary = PaperSecondary(programs, design)
        self._has_feedback = bool(design.gains.any())
        self._no_activity = np.zeros(len(design.members))

    def forget(self) -> None:
        """This law keeps no estimates."""

    def _first_plan(self, state: Floats, neighbour_state: Floats, goal: Goal) -> Floats | None:
        if self._secondary is not None:
            self._secondary.restart(neighbour_state)
        return self.programs.first_plan(state, self._box, goal, self._target.reachable)

    def _next_plan(self) -> Floats | None:
        return self.programs.plan(self.plan[1, : self._n], self._box, self._target.reachable)

    def _accepts_error(self) -> bool:
        return True

    def _activity(self, state: Floats) -> Floats:
        return self._no_activity
