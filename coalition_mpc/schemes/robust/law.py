"""The control law with setpoints, offset removal and restarts."""

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.law import CoalitionLaw
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import Goal
from coalition_mpc.model.arrays import Floats
from coalition_mpc.schemes.robust.secondary import RobustSecondary

_APPROACHES = (1 / 2, 1 / 8, 1 / 32, 1 / 128, 0.0)  # parts of the way to a target too far to plan
_OFFSET_STEPS = 20  # time constant of the estimate of the steady error


class RobustLaw(CoalitionLaw):
    """Plans end at a steady state near the setpoints. An error outside its tube restarts it."""

    _secondary: RobustSecondary | None

    def __init__(self, programs: Programs, design: Design) -> None:
        super().__init__(programs, design)
        system, model, n = programs.system, programs.model, self._n
        if programs.secondary is not None:
            self._secondary = RobustSecondary(programs, design, self._invariance.responses)
        self._offset: Floats = np.zeros(n)
        self._noise = np.abs(self._invariance.margin[:, :n]).max(axis=0)
        self._room = np.maximum(np.abs(model.limits[:, :n]) - self._noise, 1e-300)
        sizes = [len(system.states[i]) for i in model.members]
        self._first_states = np.cumsum([0, *sizes[:-1]])
        _ = programs.softened  # factorized now, and not when it is needed in a hurry

    def forget(self) -> None:
        """Drop the estimate of the steady error."""
        self._offset = 0 * self._offset

    def _first_plan(self, state: Floats, neighbour_state: Floats, goal: Goal) -> Floats | None:
        wanted, secondary = self._corrected_target(), self._secondary
        if secondary is not None:
            # Taking the neighbours' pull as borne already spares the carts a bump.
            secondary.restart_settled(neighbour_state)
            plan = self.programs.plan(state - secondary.plan[0, : self._n], self._box, wanted)
            if plan is not None:
                return plan
            secondary.restart(neighbour_state)
        return self.programs.first_plan(state, self._box, goal, wanted)

    def _next_plan(self) -> Floats | None:
        error = self._invariance.error_response[0, : self._n]
        if self._secondary is not None:
            error = error + self._secondary.plan[-1, : self._n]
        self._offset += (error - self._offset) / _OFFSET_STEPS
        start, previous, wanted = self.plan[1, : self._n], self.plan[-1], self._corrected_target()
        plan = self.programs.plan(start, self._box, wanted)
        for part in _APPROACHES:
            if plan is not None:
                break
            plan = self.programs.plan(start, self._box, previous + part * (wanted - previous))
        return plan

    def _accepts_error(self) -> bool:
        return self._invariance.in_tube()

    def _activity(self, state: Floats) -> Floats:
        away = state - self._target.reachable[: self._n]
        shares = np.maximum(
            (-away - self._noise) / self._room[0], (away - self._noise) / self._room[1]
        )
        return np.asarray(np.maximum(np.maximum.reduceat(shares, self._first_states), 0.0))

    def _corrected_target(self) -> Floats:
        """The target, moved against the steady error so that the true carts end on the setpoints.

        Moving the target instead of adding an input leaves every margin as designed.
        """
        target, axes = self._target, self._target.steady.axes
        if not axes.size:
            return target.reachable
        positions = target.reachable[axes] - self._offset[axes]
        return target.steady.nearest(positions, target.home, self._box)
