"""The robust control law: an MPC behind a safety filter."""

import numpy as np

from coalition_mpc.control.few_bounds import Bound
from coalition_mpc.control.law import Action, Situation
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.modes import NOMINAL, RECOVERING, RESTARTED
from coalition_mpc.model.arrays import Floats, is_outside, shifted
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.schemes.robust.activity import Activity
from coalition_mpc.schemes.robust.backup import Backup
from coalition_mpc.schemes.robust.planner import Planner


class RobustLaw:
    """A `CoalitionLaw` that plans from the measurement at every step.

    The planner's input is applied if a backup plan begins with it, and otherwise the nearest input
    with which one does. If there is none, or the coalition waits to be joined, the step is outside
    the guarantee. The filter then keeps the true limits alone, if it can.
    """

    def __init__(
        self, system: ControlledSystem, model: LocalModel, planner: Planner, backup: Backup
    ) -> None:
        self.model, self._planner, self._backup = model, planner, backup
        n, rows = model.states, system.command_rows
        self._n = n
        backup.prepare_for_steps()
        self._bounds = planner.bounds(backup.noise_margins)
        neighbours_limits = system.state_limits[:, model.neighbour_indices]
        self._has_envelopes = not (
            np.array_equal(backup.bounds, model.limits)
            and np.array_equal(backup.envelope, neighbours_limits)
        )
        unbounded = [[-np.inf], [np.inf]]
        self._own_envelope = np.where(backup.bounds == model.limits, unbounded, backup.bounds)
        self._activity = Activity(system, model, planner.spread, planner.shape[0])
        # Gathers from flat arrays are several times as fast as slices and broadcasts of tables.
        places = np.arange(self._bounds.shape[1]).reshape(planner.shape)
        self._axes, self._inputs = (places % planner.shape[1]).ravel(), places[:rows, n:].copy()
        self._low, self._high = self._bounds
        self._lowest, self._highest = model.limits[:, None, n:].repeat(rows, axis=1)
        self._no_changes = np.zeros(2 * len(model.input_indices))
        self._neighbour_plans: Floats | None = None
        self._active: list[Bound] = []  # in the plan, as far as that is known
        self._goal_key: object = None
        self._mode = NOMINAL
        self.plan: Floats = np.zeros(planner.shape)

    def start(self, now: Situation) -> None:
        """Forget the neighbours' plans. Without a prediction, steps have been missed."""
        self._neighbour_plans = None
        self._step(now, covered=bool(len(now.prediction)))

    def observe(self, now: Situation) -> None:
        """Take the next step."""
        self._step(now, covered=self._mode != RECOVERING)

    def act(self) -> Action:
        """The terms are the prepared gain's input, and the planner's and the filter's changes."""
        return self._action

    def advance(self) -> None:
        """Shift the plans, the neighbours' too in case no new ones come."""
        self.plan = shifted(self.plan)
        if self._active:
            axes = self.plan.shape[1]
            self._active = [(side, k - axes) for side, k in self._active if k >= axes + self._n]
        if self._neighbour_plans is not None:
            self._neighbour_plans = shifted(self._neighbour_plans)

    def refine(self, neighbour_plans: Floats) -> None:
        """The plans improve the planner's prediction. The filter does not rely on them."""
        self._neighbour_plans = neighbour_plans

    def _step(self, now: Situation, covered: bool) -> None:
        n, axes, target = self._n, self.plan.shape[1], now.target
        steady_state, at_target = target[:n], target[self._axes]
        given = now.state - steady_state
        if len(target) > axes:
            given = self._with_neighbours(given, now.neighbour_state, target[axes:])
        deviations = self._planner.unconstrained(given)
        wanted = linear = deviations + at_target
        if is_outside(linear, self._low, self._high):
            wanted = self._planner.within(linear, self._bounds, self._active)
        plan, is_safe = self._filtered(now, wanted, steady_state)
        self._mode = RECOVERING
        if is_safe:
            self._mode = NOMINAL if covered and not now.disturbed else RESTARTED
        first, changes = linear[n:axes], self._no_changes
        if plan is not linear:
            deviations = plan - at_target
            changes = np.concatenate([wanted[n:axes] - first, plan[n:axes] - wanted[n:axes]])
        plan[len(plan) - axes + n :] = target[n:axes]  # a plant that runs out of plan holds this
        self.plan = plan.reshape(-1, axes)
        inputs = np.minimum(np.maximum(plan[self._inputs], self._lowest), self._highest)
        if (key := now.goal.key()) != self._goal_key:
            self._goal_key, self._shortfall = key, self._backup.shortfall(now.goal)
        terms, activity = np.concatenate([first, changes]), self._activity.of(deviations)
        self._action = Action(inputs, terms, self._mode, activity, self._shortfall)

    def _with_neighbours(self, deviation: Floats, measured: Floats, target: Floats) -> Floats:
        """Neighbours whose plans have not been heard are taken to be at their target."""
        if self._neighbour_plans is None:
            later = np.zeros((len(self.plan) - 2) * len(target))
        else:
            later = (self._neighbour_plans[1:-1] - target).ravel()
        return np.concatenate([deviation, measured - target, later])

    def _filtered(self, now: Situation, wanted: Floats, target: Floats) -> tuple[Floats, bool]:
        """The plan to follow, and whether a backup plan begins with its first input."""
        backup, first_row = self._backup, wanted[: self.plan.shape[1]]
        given = backup.given(first_row, now.neighbour_state, now.goal.load, target)
        waits = now.may_wait and self._has_envelopes
        if not (waits and self._leaves_its_envelope(wanted)):
            if backup.begins_with(given):
                return wanted, True
            if not waits and (plan := backup.nearest(given)) is not None:
                return plan[: len(wanted)], True
        if self._has_envelopes and not backup.begins_with(given, envelopes=False):
            plan = backup.nearest(given, envelopes=False)
            return wanted if plan is None else plan[: len(wanted)], False
        return wanted, False

    def _leaves_its_envelope(self, values: Floats) -> bool:
        plan, (low, high) = values.reshape(self.plan.shape), self._own_envelope
        outside = (plan < low) | (plan > high)
        return bool(
            outside[1:, : self.model.states].any() or outside[:-1, self.model.states :].any()
        )
