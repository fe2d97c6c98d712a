"""What a controller does for the coalition that it leads."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.validation import is_finite_vector
from coalition_mpc.control.law import Action, CoalitionLaw
from coalition_mpc.control.target import Goal

Heard = dict[int, dict[int, m.Plan]]
"""Neighbours' plans, by step and then by subsystem."""


class Leader:
    """Drives a coalition's law from steps and plans."""

    def __init__(self, law: CoalitionLaw) -> None:
        self.law, self.model = law, law.programs.model
        system = law.programs.system
        self._robust, self._rows = system.robust, law.programs.horizon + 1
        names = [system.names[member] for member in self.model.members]
        # One gather turns the law's plan into each member's states and inputs, one after another.
        places = np.arange(law.plan.size).reshape(law.plan.shape)
        states = np.cumsum([len(system.states[i]) for i in self.model.members])
        inputs = np.cumsum([len(system.inputs[i]) for i in self.model.members])
        blocks = [
            *np.hsplit(places[:, : states[-1]], states[:-1]),
            *np.hsplit(places[:-1, states[-1] :], inputs[:-1]),
        ]
        self._gather = np.concatenate([block.ravel() for block in blocks])
        ends = accumulate((block.size for block in blocks), initial=0)
        spans = [slice(*span) for span in pairwise(ends)]
        self._spans = list(zip(names, spans, spans[len(states) :], strict=False))
        self._planned = (-1, -1)  # the step that the law has planned for, and the epoch before it
        self.plans_epoch = 0
        """The epoch in which the neighbours make their plans for the planned step."""
        self.fresh_plans = False
        """Whether the neighbours' plans for the planned step have been heard."""

    def accepts(self, step: m.Step) -> bool:
        """Whether the step's arrays fit this coalition."""
        n, count = self.model.states, len(self.model.members)
        return (
            is_finite_vector(step.state, n)
            and is_finite_vector(step.neighbour_state, len(self.model.neighbour_indices))
            and is_finite_vector(step.prediction, n if step.step == step.start_step else 0)
            and is_finite_vector(step.load, n if len(step.load) else 0)
            and is_finite_vector(step.setpoint, count)
            and len(step.tracked) == count
            and (bool(self.law.programs.system.rig.carts) or not step.tracked.any())
        )

    def awaits_plans(self, step: m.Step) -> bool:
        """Whether the law has planned for this step, but not yet heard its neighbours."""
        return self.continues(step) and not self.informed

    @property
    def informed(self) -> bool:
        """Whether it has all the plans that it needs for the planned step."""
        return self.fresh_plans or not self.law.coupled

    def opens_with_plans(self, step: m.Step) -> bool:
        """Whether plans are exchanged before this step's command, as the paper starts an epoch."""
        return not self._robust and step.step == step.start_step

    def measure(self, step: m.Step) -> None:
        """Give the law a step's measurement."""
        goal = Goal(step.setpoint, step.tracked, step.load)
        if self.continues(step):
            self.law.observe(step.state, step.neighbour_state, goal)
            return
        if step.start_step != self._planned[1]:
            self.law.forget()
        prediction = step.prediction if len(step.prediction) else None
        self.law.start(step.state, step.neighbour_state, goal, prediction)
        self._planned, self.fresh_plans = (step.step, step.start_step), False
        self.plans_epoch = step.epoch

    def act(self, step: m.Step) -> Action:
        """The command for the step last measured."""
        return self.law.act(step.state)

    def advance(self, step: m.Step) -> None:
        """Plan for the step after this one."""
        self.law.advance()
        self._planned, self.fresh_plans = (step.step + 1, step.start_step), False
        self.plans_epoch = step.epoch

    def plans(self, step: m.Step) -> Iterator[m.Plan]:
        """The members' nominal trajectories from the planned step on."""
        values, planned = self.law.plan.take(self._gather), self._planned[0]
        for name, states, inputs in self._spans:
            yield m.Plan(step.run, planned, step.epoch, name, values[states], values[inputs])

    def listen(self, heard: Heard) -> None:
        """Solve the secondary problem, if every neighbour's plan for the planned step is in."""
        plans = heard.get(self._planned[0])
        if self.informed or not plans:
            return
        columns = []
        for neighbour in self.model.neighbours:
            plan = plans.get(neighbour)
            if plan is None or plan.epoch != self.plans_epoch:
                return
            columns.append(plan.states.reshape(self._rows, -1))
        self.law.refine(np.concatenate(columns, axis=1))
        self.fresh_plans = True

    def continues(self, step: m.Step) -> bool:
        """Whether the law has planned for this very step, and need not start anew."""
        return self._planned == (step.step, step.start_step) and step.step != step.start_step
