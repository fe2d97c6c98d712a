"""A coalition's quadratic programs, factorized once and shared by all of its designs."""

from functools import cached_property

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Design
from coalition_mpc.control.local_model import local_model
from coalition_mpc.control.problem import Condensed, Problem, Softened
from coalition_mpc.control.target import INSIDE, Goal, SteadyStates
from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.model.partition import Coalition
from coalition_mpc.model.system import System


class Programs:
    """The primary, the secondary and the softened problem of one coalition."""

    def __init__(self, system: System, members: Coalition, invariance_horizon: int) -> None:
        settings = system.rig.controller
        self.system, self.horizon = system, settings.horizon
        self.model = model = local_model(system, members)
        self.primary = Problem(model, self.horizon, settings.solver)
        self.secondary_horizon = self.horizon + (invariance_horizon if system.robust else 1)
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
        """A primary solution from `state`: to `wanted`, or else to any rest that it can reach."""
        plan, steady = self.plan(state, box, wanted), self.steady_states(goal.tracked)
        if plan is not None or not self.system.robust or not steady.axes.size:
            return plan
        here = steady.nearest(state[steady.axes], steady.home(goal.load), box)
        plan = self.primary.solve_to_any(
            state - here[: len(state)], box, here, steady.moves, INSIDE
        )
        best = self.plan(state, box, here if plan is None else plan[-1])
        return plan if best is None else best

    def why_no_plan(self, state: Floats, box: Floats, goal: Goal) -> str:
        """The limit to blame when there is no first plan."""
        steady = self.steady_states(goal.tracked)
        target = steady.home(goal.load)
        if self.system.robust:  # where the carts would stop, braking evenly
            stop = state[steady.axes + 1] * self.horizon * self.system.rig.period / 2
            target = steady.nearest(state[steady.axes] + stop, target, box)
        return self.primary.explain(state - target[: len(state)], box, target)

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


class ProgramStore:
    """The programs of the coalitions met lately."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._programs: Cache[tuple[Coalition, int], Programs] = Cache(32 + len(system.names))

    def programs(self, design: Design) -> Programs:
        """The programs that a design is used with."""
        key = (design.members, design.horizon)
        return self._programs.get(key, lambda: Programs(self.system, *key))
