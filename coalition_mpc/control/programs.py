"""A coalition's quadratic programs, factorized once and shared by all of its designs."""

from functools import cached_property

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.local_model import local_model
from coalition_mpc.control.problem import Condensed, Problem, Softened
from coalition_mpc.control.target import Goal, SteadyStates
from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition


class Programs:
    """The primary, the secondary and the softened problem of one coalition."""

    def __init__(self, system: System, members: Coalition, extra_secondary_steps: int) -> None:
        settings = system.rig.controller
        self.system, self.horizon = system, settings.horizon
        self.model = model = local_model(system, members)
        self.primary = Problem(model, self.horizon, settings.solver)
        self.secondary_horizon = self.horizon + extra_secondary_steps
        self.secondary = None
        if model.coupling.any():
            self.secondary = Problem(model, self.secondary_horizon, settings.solver, self.horizon)
        carts = bool(system.rig.carts)
        self.usual = np.array([carts and bool(system.inputs[i]) for i in members])
        """The members that are tracked, unless a cart without a motor is given a setpoint."""
        self._usual_rests = SteadyStates(model, self.usual)
        self._steady: Cache[bytes, SteadyStates] = Cache(8)

    def steady_states(self, tracked: Flags) -> SteadyStates:
        """The coalition's rests when these members are tracked."""
        if tracked.tobytes() == self.usual.tobytes():
            return self._usual_rests
        return self._steady.get(tracked.tobytes(), lambda: SteadyStates(self.model, tracked))

    def plan(self, state: Floats, box: Floats, target: Floats) -> Floats | None:
        """The primary problem's solution from `state` to `target`."""
        return self.primary.solve(state - target[: len(state)], box, target)

    def first_plan(self, state: Floats, box: Floats, goal: Goal, wanted: Floats) -> Floats | None:
        """The primary solution with which a coalition starts at `state`, if there is one."""
        return self.plan(state, box, wanted)

    def why_no_plan(self, state: Floats, box: Floats, goal: Goal) -> str:
        """The limit to blame when there is no first plan."""
        target = self._easiest_target(state, box, goal)
        return self.primary.explain(state - target[: len(state)], box, target)

    def _easiest_target(self, state: Floats, box: Floats, goal: Goal) -> Floats:
        return self.steady_states(goal.tracked).home(goal.load)

    @cached_property
    def softened(self) -> tuple[Condensed, Softened]:
        """The problem that has a solution from any state."""
        form = Condensed(self.model, max(self.horizon, 2), ends_at_rest=False)
        # An active-set solver takes the slacks' steep price in its stride; OSQP does not.
        return form, Softened(form, "daqp", self.model.states)

    def recovery(self, state: Floats, box: Floats, target: Floats) -> Floats:
        """A plan that uses the whole of the inputs to bring the states back inside `box`."""
        (form, softened), model, n = self.softened, self.model, self.model.states
        best = (form.best @ (state - target[:n]) * form.scale).reshape(form.shape) + target
        bounds = np.hstack([box[:, :n], model.limits[:, n:]])
        # Keep the true limits if any inputs can, and only then trade one against another.
        for allowance in (model.limits - box, 1e3 * model.limits):
            plan = softened.solve(best, bounds, allowance)
            if plan is not None:
                return plan[: self.horizon + 1]
        return np.asarray(best[: self.horizon + 1])
