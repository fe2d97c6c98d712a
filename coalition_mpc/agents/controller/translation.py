"""Between a coalition's law and its plans and commands, which are in the rig file's terms."""

from itertools import accumulate, pairwise

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.control.law import Action
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import ControlledSystem


class Translation:
    """Adds the operating point, and to the change of a rate-limited input its last value."""

    def __init__(self, system: ControlledSystem, model: LocalModel, rows: int) -> None:
        self._system, self._rows, declared = system, rows, system.declared
        self._n, members = model.states, model.members
        inputs = len(declared.initial) + model.input_indices
        last = system.sources[model.state_indices, None] == inputs
        self._per_state = np.hstack([np.zeros((self._n, self._n)), last])
        self._origin = np.concatenate([model.origin[: self._n], declared.operating_point[inputs]])
        self._limits = declared.input_limits[:, model.input_indices]
        # One gather turns a plan into each member's states and inputs, one after another.
        places = np.arange(rows * len(model.labels)).reshape(rows, -1)
        state_ends = np.cumsum([len(declared.states[i]) for i in members])
        input_ends = np.cumsum([len(declared.inputs[i]) for i in members])
        blocks = [
            *np.hsplit(places[:, : self._n][:, ~model.is_last_input], state_ends[:-1]),
            *np.hsplit(places[:-1, self._n :], input_ends[:-1]),
        ]
        self._gather = np.concatenate([block.ravel() for block in blocks])
        ends = accumulate((block.size for block in blocks), initial=0)
        spans, names = [slice(*span) for span in pairwise(ends)], [system.names[i] for i in members]
        self._spans = list(zip(names, spans, spans[len(members) :], strict=False))

    def action(self, action: Action, plan: Floats) -> Action:
        """The law's action for its `plan`. The first term takes what is added."""
        if self._system.is_as_declared:
            return action
        added = self._added(plan[: len(action.inputs)])[:, self._n :]
        terms = action.terms + np.pad(added[0], (0, 2 * added.shape[1]))
        return action._replace(inputs=np.clip(action.inputs + added, *self._limits), terms=terms)

    def plans(self, plan: Floats, run: int, step: int, epoch: int) -> list[m.Plan]:
        """One for each member."""
        whole = plan if self._system.is_as_declared else plan + self._added(plan)
        values = whole.ravel()[self._gather]
        return [
            m.Plan(run, step, epoch, name, values[states], values[inputs])
            for name, states, inputs in self._spans
        ]

    def states(self, neighbour: int, plan: m.Plan) -> Floats:
        """The rows of a neighbour's plan for the law. It has no use for the first."""
        system, states = self._system, plan.states.reshape(self._rows, -1)
        if system.is_as_declared:
            return states
        inputs, own = plan.inputs.reshape(self._rows - 1, -1), system.states[neighbour]
        axes = len(system.declared.initial) + np.array(system.inputs[neighbour])
        last = np.vstack([inputs[:1], inputs])[:, np.isin(axes, system.sources[own])]
        return np.asarray(np.hstack([states, last]) - system.origin[own])

    def _added(self, plan: Floats) -> Floats:
        return np.asarray(self._origin + plan[:, : self._n] @ self._per_state)
