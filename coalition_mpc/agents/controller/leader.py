"""What a controller does for the coalition that it leads."""

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.controller.translation import Translation
from coalition_mpc.agents.validation import are_finite_vectors
from coalition_mpc.control.design import Design
from coalition_mpc.control.law import Action, Situation
from coalition_mpc.control.target import Goal
from coalition_mpc.schemes.store import ProgramStore

NeighbourPlans = dict[int, dict[int, m.Plan]]
"""Neighbours' plans, by step and then by subsystem."""


class Leader:
    """Takes a coalition's law through each step, from the measurement to the next plans."""

    def __init__(self, store: ProgramStore, design: Design) -> None:
        store = store.retuned(design.changes)
        self._law = law = store.programs(design).law()
        self.model = model = law.model
        self._is_output = store.system.is_output[self.model.output_indices]
        near = len(model.neighbour_indices)
        targets = len(model.weights) + near if store.scheme.has_setpoints else 0
        self._sizes = [model.states, near, len(self._is_output), targets]
        self._exchanges_plans_first = store.scheme.exchanges_plans_first
        self._is_coupled = bool(self.model.coupling.any())
        self._translation = Translation(store.controlled, self.model, len(law.plan))
        self._planned = (-1, -1)  # the step that the law has planned for, and its `start_step`
        self._measured: m.Step | None = None
        self._tracked: bytes | None = None  # the last that was found valid
        self.plans_epoch = 0
        """The epoch in which the neighbours make their plans for the planned step."""
        self.fresh_plans = False
        """Whether the neighbours' plans for the planned step have been heard."""

    def accepts(self, step: m.Step) -> bool:
        """Whether the step's arrays fit this coalition."""
        n, tracked = self._sizes[0], step.tracked.tobytes()
        if tracked != self._tracked:
            if len(step.tracked) != len(self._is_output) or (step.tracked > self._is_output).any():
                return False
            self._tracked = tracked
        vectors = step.state, step.neighbour_state, step.setpoint, step.target
        sizes = n if step.step == step.start_step else 0, n if len(step.load) else 0
        return are_finite_vectors((*vectors, step.prediction, step.load), [*self._sizes, *sizes])

    def lead(self, step: m.Step, heard: NeighbourPlans) -> tuple[list[m.Plan], Action | None]:
        """The plans that must be published first, if any, and the step's action.

        If the neighbours' plans must come first, there is no action. Call it again with the same
        step when more have been heard. After an action, call `plan_ahead`.
        """
        plans = []
        plans_first = self._exchanges_plans_first and step.step == step.start_step
        if step is not self._measured:
            if step.lockstep and self.continues(step) and not self._is_informed():
                return [], None
            self._measure(step)
            if plans_first:
                plans = self.plans(step)
                self.listen(heard)
        if plans_first and not self._is_informed():
            return plans, None
        return plans, self._translation.action(self._law.act(), self._law.plan)

    def plan_ahead(self, step: m.Step) -> None:
        """Make the plan that of the next step. Send the `plans`, and then call `listen`."""
        self._law.advance()
        self._await_plans(step, planned=step.step + 1)

    def plans(self, step: m.Step) -> list[m.Plan]:
        """The members' nominal trajectories from the planned step on."""
        return self._translation.plans(self._law.plan, step.run, self._planned[0], step.epoch)

    def listen(self, heard: NeighbourPlans) -> None:
        """Give the law the neighbours' plans for the planned step, if all of them are in."""
        if self._is_informed() or not (plans := heard.get(self._planned[0])):
            return
        for neighbour in self.model.neighbours:
            if neighbour not in plans or plans[neighbour].epoch != self.plans_epoch:
                return
        columns = [self._translation.states(j, plans[j]) for j in self.model.neighbours]
        self._law.refine(np.concatenate(columns, axis=1))
        self.fresh_plans = True

    def continues(self, step: m.Step) -> bool:
        """Whether the law has planned for this very step, and need not start anew."""
        return self._planned == (step.step, step.start_step) and step.step != step.start_step

    def _is_informed(self) -> bool:
        return self.fresh_plans or not self._is_coupled

    def _measure(self, step: m.Step) -> None:
        self._measured, goal = step, Goal(step.setpoint, step.tracked, step.load)
        now = Situation(
            step.state,
            step.neighbour_state,
            goal,
            step.target,
            step.prediction,
            step.disturbed,
            step.may_wait,
        )
        if self.continues(step):
            self._law.observe(now)
            return
        self._law.start(now)
        self._await_plans(step, planned=step.step)

    def _await_plans(self, step: m.Step, planned: int) -> None:
        self._planned, self.plans_epoch = (planned, step.start_step), step.epoch
        self.fresh_plans = False
