"""Lets a coalition start with a plan to any steady state, when its target is too far."""

from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import INSIDE, Goal
from coalition_mpc.model.arrays import Floats


class RobustPrograms(Programs):
    """A setpoint that is out of reach for now does not make a start infeasible."""

    def first_plan(self, state: Floats, box: Floats, goal: Goal, wanted: Floats) -> Floats | None:
        """A primary solution from `state`: to `wanted`, or else to any rest that it can reach."""
        plan, steady = self.plan(state, box, wanted), self.steady_states(goal.tracked)
        if plan is not None or not steady.axes.size:
            return plan
        here = steady.nearest(state[steady.axes], steady.home(goal.load), box)
        plan = self.primary.solve_to_any(
            state - here[: len(state)], box, here, steady.moves, INSIDE
        )
        best = self.plan(state, box, here if plan is None else plan[-1])
        return plan if best is None else best

    def _easiest_target(self, state: Floats, box: Floats, goal: Goal) -> Floats:
        """Where the carts would stop if they braked evenly over the horizon."""
        steady = self.steady_states(goal.tracked)
        distance = state[steady.axes + 1] * self.horizon * self.system.rig.period / 2
        return steady.nearest(state[steady.axes] + distance, steady.home(goal.load), box)
