"""The control law with setpoints, offset removal and restarts."""

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.law import CoalitionLaw
from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import Goal
from coalition_mpc.model.arrays import Floats
from coalition_mpc.schemes.robust.secondary import RobustSecondary

_TARGET_FRACTIONS = (1 / 2, 1 / 8, 1 / 32, 1 / 128, 0.0)  # of the way to a distant target
_OFFSET_STEPS = 20  # time constant of the estimate of the steady error


class RobustLaw(CoalitionLaw):
    """Departs from the paper in three ways.

    Plans end at a steady state near the setpoints, and not at the origin. That target is moved to
    remove a steady error. The law restarts when e_hat leaves its tube.
    """

    _secondary: RobustSecondary | None

    def __init__(self, programs: Programs, design: Design) -> None:
        super().__init__(programs, design)
        system, model, n = programs.system, programs.model, self._n
        if programs.secondary is not None:
            self._secondary = RobustSecondary(programs, design, self._invariance.responses)
        self._offset: Floats = np.zeros(n)
        self._noise = np.abs(self._invariance.margin[:, :n]).max(axis=0)
        self._range_beyond_noise = np.maximum(np.abs(model.limits[:, :n]) - self._noise, 1e-300)
        sizes = [len(system.states[i]) for i in model.members]
        self._first_states = np.cumsum([0, *sizes[:-1]])
        _ = programs.softened  # factorized now, so that a recovery need not wait for it

    def forget(self) -> None:
        """Drop the estimate of the steady error."""
        self._offset = np.zeros_like(self._offset)

    def _first_plan(self, state: Floats, neighbour_state: Floats, goal: Goal) -> Floats | None:
        """Try e_bar(0) at its steady state and x_bar(0) = x - e_bar(0), and then e_bar(0) = 0."""
        wanted, secondary = self._corrected_target(), self._secondary
        if secondary is not None:
            # Starting e_bar at its steady state avoids a transient under a constant coupling.
            secondary.restart_settled(neighbour_state)
            plan = self.programs.plan(state - secondary.plan[0, : self._n], self._box, wanted)
            if plan is not None:
                return plan
            secondary.restart(neighbour_state)
        return self.programs.first_plan(state, self._box, goal, wanted)

    def _next_plan(self) -> Floats | None:
        """Update the offset, and plan to the target, or else to a point on the way to it.

        offset+ = offset + (e_hat + e_bar(H) - offset) / 20
        """
        error = self._invariance.error_response[0, : self._n]
        if self._secondary is not None:
            error = error + self._secondary.plan[-1, : self._n]
        self._offset += (error - self._offset) / _OFFSET_STEPS
        start, previous, wanted = self.plan[1, : self._n], self.plan[-1], self._corrected_target()
        plan = self.programs.plan(start, self._box, wanted)
        for fraction in _TARGET_FRACTIONS:
            if plan is not None:
                break
            plan = self.programs.plan(start, self._box, previous + fraction * (wanted - previous))
        return plan

    def _accepts_error(self) -> bool:
        return self._invariance.in_tube()

    def _activity(self, state: Floats) -> Floats:
        """Per member: the largest (|x - x_s| - noise) / (|limit| - noise) of its states, or 0.

        `noise` is the bound on |e_hat|, and the limit is the one on the side of x - x_s.
        """
        deviation = state - self._target.reachable[: self._n]
        shares = np.maximum(
            (-deviation - self._noise) / self._range_beyond_noise[0],
            (deviation - self._noise) / self._range_beyond_noise[1],
        )
        return np.asarray(np.maximum(np.maximum.reduceat(shares, self._first_states), 0.0))

    def _corrected_target(self) -> Floats:
        """The target with p - offset in place of its positions p, so that the carts end at p.

        Moving the target instead of adding an input leaves every margin as designed.
        """
        target, axes = self._target, self._target.steady.axes
        if not axes.size:
            return target.reachable
        positions = target.reachable[axes] - self._offset[axes]
        return target.steady.nearest(positions, target.at_zero, self._box)
