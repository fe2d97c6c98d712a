"""A sample of the subsystems' plans, evenly spaced over a run of any length."""

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.validation import plan_sizes
from coalition_mpc.model.system import System

_MAX_VALUES = 200_000  # kept in all; a longer run keeps its plans at wider intervals
_MIN_PLANS = 4  # per subsystem


class PlanHistory:
    """Keeps the plans of every n-th step, and doubles n whenever they become too many."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.malformed = 0
        self.plans: dict[int, dict[int, m.Plan]] = {}
        """By step, and then by subsystem."""
        axes = len(system.initial) + len(system.input_labels)
        plan_size = (system.rig.controller.horizon + 1) * axes
        self._stride, self._max_plans = 1, max(2 * _MIN_PLANS, _MAX_VALUES // plan_size)

    def add(self, plan: m.Plan) -> None:
        """Store a plan if its step is in the sample. A later epoch replaces an earlier one."""
        if plan.step % self._stride:
            return
        i = self._system.index.get(plan.subsystem)
        if i is None or (len(plan.states), len(plan.inputs)) != plan_sizes(self._system, i):
            self.malformed += 1
            return
        plans = self.plans.setdefault(plan.step, {})
        if i not in plans or plans[i].epoch <= plan.epoch:
            plans[i] = plan
        if len(self.plans) > self._max_plans:
            self._stride = stride = 2 * self._stride
            self.plans = {step: kept for step, kept in self.plans.items() if step % stride == 0}
