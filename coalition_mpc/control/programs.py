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
        self.default_tracked = np.array([carts and bool(system.inputs[i]) for i in members])
        """The members that are tracked, unless a cart without a motor is given a setpoint."""
        self._default_steady = SteadyStates(model, self.default_tracked)
        self._steady: Cache[bytes, SteadyStates] = Cache(8)

    def steady_states(self, tracked: Flags) -> SteadyStates:
        """The coalition's steady states when these members are tracked."""
        if tracked.tobytes() == self.default_tracked.tobytes():
            return self._default_steady
        return self._steady.get(tracked.tobytes(), lambda: SteadyStates(self.model, tracked))

    def plan(self, state: Floats, box: Floats, target: Floats) -> Floats | None:
        """Solve the primary problem. Returns rows (x_bar(j), u_bar(j)) for j = 0 ... N, or None.

            minimize    sum_{j=0}^{N-1} |x_bar(j) - x_s|_Q^2 + |u_bar(j) - u_s|_R^2
            subject to  x_bar(j+1) = A x_bar(j) + B u_bar(j) + load
                        x_bar(0) = state,    x_bar(N) = x_s
                        (x_bar(j), u_bar(j)) in box

        `target` is (x_s, u_s), a steady state under the load. In the paper both are zero.
        """
        return self.primary.solve(state - target[: len(state)], box, target)

    def first_plan(self, state: Floats, box: Floats, goal: Goal, wanted: Floats) -> Floats | None:
        """The primary solution with which a coalition starts at `state`, if there is one."""
        return self.plan(state, box, wanted)

    def why_no_plan(self, state: Floats, box: Floats, goal: Goal) -> str:
        """Say which limit makes `first_plan` infeasible."""
        target = self._easiest_target(state, box, goal)
        return self.primary.explain(state - target[: len(state)], box, target)

    def _easiest_target(self, state: Floats, box: Floats, goal: Goal) -> Floats:
        return self.steady_states(goal.tracked).at_zero(goal.load)

    @cached_property
    def softened(self) -> tuple[Condensed, Softened]:
        """The softened problem: its state bounds are soft, and it has no terminal constraint."""
        form = Condensed(self.model, max(self.horizon, 2), terminal_constraint=False)
        # Always DAQP: an active-set solver copes with the slacks' large weight, and OSQP does not.
        return form, Softened(form, "daqp", self.model.states)

    def recovery(self, state: Floats, box: Floats, target: Floats) -> Floats:
        """Solve the softened problem, with the states of `box` and the untightened input limits.

        If the solver finds nothing, the result is the unconstrained solution.
        """
        (form, softened), model, n = self.softened, self.model, self.model.states
        deviation = form.unconstrained @ (state - target[:n]) * form.scale
        unconstrained = deviation.reshape(form.shape) + target
        bounds = np.hstack([box[:, :n], model.limits[:, n:]])
        # Keep the true limits if any inputs can, and only then trade one against another.
        for allowance in (model.limits - box, 1e3 * model.limits):
            plan = softened.solve(unconstrained, bounds, allowance)
            if plan is not None:
                return plan[: self.horizon + 1]
        return np.asarray(unconstrained[: self.horizon + 1])
