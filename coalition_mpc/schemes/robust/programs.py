"""Lets a coalition start with a plan to any steady state, when its target is too far."""

from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import TARGET_SHARE, Goal
from coalition_mpc.model.arrays import Floats


class RobustPrograms(Programs):
    """A setpoint that is out of reach for now does not make a start infeasible."""

    def first_plan(self, state: Floats, box: Floats, goal: Goal, wanted: Floats) -> Floats | None:
        """A primary solution from `state`: to `wanted`, or else to any reachable steady state."""
        plan, steady = self.plan(state, box, wanted), self.steady_states(goal.tracked)
        if plan is not None or not steady.axes.size:
            return plan
        nearby = steady.nearest(state[steady.axes], steady.at_zero(goal.load), box)
        plan = self.primary.solve_to_any(
            state - nearby[: len(state)], box, nearby, steady.per_position, TARGET_SHARE
        )
        best = self.plan(state, box, nearby if plan is None else plan[-1])
        return plan if best is None else best

    def _easiest_target(self, state: Floats, box: Floats, goal: Goal) -> Floats:
        """Where even braking would stop the carts: position + velocity * N * period / 2."""
        steady = self.steady_states(goal.tracked)
        distance = state[steady.axes + 1] * self.horizon * self.system.rig.period / 2
        return steady.nearest(state[steady.axes] + distance, steady.at_zero(goal.load), box)
