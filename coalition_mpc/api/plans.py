"""The plans of every step of a run, kept as a few arrays and not as an object each."""

from array import array
from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.validation import plan_sizes
from coalition_mpc.model.arrays import Floats, Ints
from coalition_mpc.model.public import Plan, read_only
from coalition_mpc.model.system import System


class PlansByStep(Mapping[int, Plan]):
    """One subsystem's plans. A `Plan` is made when it is asked for.

    The plan for `steps[k]` is in row `rows[k]` of `states` and `inputs`. `steps` ascends.
    Pickles of a `Run` name this class and its attributes, so it holds only arrays.
    """

    def __init__(self, steps: Ints, rows: Ints, states: Floats, inputs: Floats) -> None:
        self._steps, self._rows, self._states, self._inputs = steps, rows, states, inputs

    def __getitem__(self, step: int) -> Plan:
        k = int(self._steps.searchsorted(step)) if isinstance(step, Real) else len(self)
        if k == len(self) or self._steps[k] != step:
            raise KeyError(step)
        row = self._rows[k]
        return Plan(int(step), read_only(self._states[row]), read_only(self._inputs[row]))

    def __iter__(self) -> Iterator[int]:
        return map(int, self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __repr__(self) -> str:
        if not self:
            return "<no plans>"
        return f"<plans by step: {len(self)}, from {self._steps[0]} to {self._steps[-1]}>"


class PlanCollector:
    """Takes a run's messages, in any order and with repeats, and keeps every plan."""

    def __init__(self, system: System) -> None:
        self._tables = {name: _Table(system, i) for i, name in enumerate(system.names)}

    def add(self, message: m.Message) -> None:
        """Store the message if it is a plan that fits the rig, as a `Recording` does."""
        if type(message) is m.Plan and message.subsystem in self._tables:
            self._tables[message.subsystem].add(message)

    def by_name(self) -> dict[str, PlansByStep]:
        """Each subsystem's plans. Nothing can be added after this."""
        return {name: table.by_step() for name, table in self._tables.items()}


class _Table:
    """One subsystem's plans, in the order of their arrival."""

    def __init__(self, system: System, subsystem: int) -> None:
        self._sizes, horizon = plan_sizes(system, subsystem), system.rig.controller.horizon
        self._state_shape = horizon + 1, len(system.states[subsystem])
        self._input_shape = horizon, len(system.inputs[subsystem])
        self._steps, self._epochs = array("q"), array("q")
        self._states, self._inputs = bytearray(), bytearray()

    def add(self, plan: m.Plan) -> None:
        if (len(plan.states), len(plan.inputs)) == self._sizes:
            self._steps.append(plan.step)
            self._epochs.append(plan.epoch)
            self._states += plan.states.astype(float, copy=False).tobytes()
            self._inputs += plan.inputs.astype(float, copy=False).tobytes()

    def by_step(self) -> PlansByStep:
        """Of several plans for one step, the last of the latest epoch counts."""
        steps = np.array(self._steps)
        latest_first = np.lexsort((np.array(self._epochs), steps))[::-1]
        kept, first = np.unique(steps[latest_first], return_index=True)
        states = np.frombuffer(self._states).reshape(len(steps), *self._state_shape)
        inputs = np.frombuffer(self._inputs).reshape(len(steps), *self._input_shape)
        return PlansByStep(kept, latest_first[first], states, inputs)
