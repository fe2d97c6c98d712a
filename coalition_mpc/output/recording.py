"""What reports and tables are made from: one run's messages, boiled down to arrays."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coalition_mpc.agents import messages as m
from coalition_mpc.backends.kinds import system_for
from coalition_mpc.control.modes import ON_LAST_PLAN
from coalition_mpc.model.arrays import Floats, Ints
from coalition_mpc.model.partition import Coalition, format_partition, from_labels
from coalition_mpc.model.system import System
from coalition_mpc.output.tables import Summary
from coalition_mpc.rigfile.loader import parse_rig

_PLAN_VALUES = 200_000  # kept in all; a longer run keeps its plans at wider intervals
_FEWEST_PLANS = 4  # per subsystem


def system_of(info: m.RunInfo) -> System:
    """The system as the run's controllers modelled it."""
    return system_for(parse_rig(info.rig, "the recorded rig file"), info.plant)


class Column:
    """A growing table of numbers of one type, with `shape` to a row."""

    def __init__(self, code: str, *shape: int) -> None:
        self._values: array[Any] = array(code)
        self._shape, self._rows = shape, 0

    def add(self, row: list[Any]) -> None:
        """Append a row, given flat."""
        try:
            self._values.fromlist(row)
        except BufferError:  # someone holds `values`, which must stay as it is
            self._values = self._values + array(self._values.typecode, row)
        self._rows += 1

    @property
    def values(self) -> NDArray[Any]:
        """Shape (rows, *shape). A view, not a copy."""
        return np.frombuffer(self._values, self._values.typecode).reshape(self._rows, *self._shape)


@dataclass(frozen=True, eq=False)
class Tenure:
    """The commands that one leader gave under one design."""

    size: int
    terms: Column
    """Shape (commands, 3, the members' inputs)."""
    steps: Column = field(default_factory=lambda: Column("q"))


class Recording:
    """Takes a run's messages, with topics in any order and with repeats.

    Each `Column` has a row per running step. `system` saves building it again from `info`.
    """

    def __init__(self, info: m.RunInfo, system: System | None = None) -> None:
        self.info = info
        self.system = system = system or system_of(info)
        self.label = system.rig.name
        """Tells this run from others on one page."""
        self.notes: list[str] = []
        """What the reader should know of the recording itself."""
        self.summary = Summary(system)
        self.finished = False
        self.malformed = 0
        """Messages left out because they do not fit the rig."""
        count, states, inputs = len(system.names), len(system.initial), len(system.input_labels)
        self.steps, self.latency, self.missed = Column("q"), Column("d"), Column("B")
        self.states, self.inputs = Column("d", states), Column("d", inputs)
        self.disturbances, self.modes = Column("f", states), Column("B", count)
        self.leaders: dict[int, Ints] = {}
        """Each subsystem's leader, by the steps at which one changes."""
        self.setpoints: dict[int, Floats] = {}
        """Likewise. NaN for a subsystem that is not tracked."""
        self.opinions: list[dict[int, tuple[str, ...]]] = [{} for _ in range(count)]
        """Per subsystem: its partners, by the steps at which they change."""
        self.plans: dict[int, dict[int, m.Plan]] = {}
        """By step, for evenly spaced steps, and then by subsystem."""
        self._decisions: dict[tuple[object, ...], m.Decision] = {}
        self._events: dict[tuple[object, ...], m.Event] = {}
        self._designs: dict[int, tuple[Coalition, Floats]] = {}
        self._tenures: dict[tuple[int, int], Tenure] = {}
        self._spoken: list[tuple[int, tuple[str, ...] | None]] = [(-1, None)] * count
        self._last_step, self._assignment, self._goal = -1, ("", b""), b""
        plan_size = (system.rig.controller.horizon + 1) * (states + inputs)
        self._plan_stride, self._most_plans = 1, max(2 * _FEWEST_PLANS, _PLAN_VALUES // plan_size)
        self._handlers: dict[type, Any] = {
            m.State: self._on_state,
            m.Step: self._on_designs,
            m.Switch: self._on_designs,
            m.Command: self._on_command,
            m.Plan: self._on_plan,
            m.Opinion: self._on_opinion,
            m.Decision: self._on_decision,
            m.Event: self._on_event,
        }

    def add(self, message: m.Message) -> None:
        """Take one message of this run."""
        if handler := self._handlers.get(type(message)):
            handler(message)

    @property
    def decisions(self) -> list[m.Decision]:
        """The arbiter's verdicts, by step."""
        return sorted(self._decisions.values(), key=lambda decision: decision.step)

    @property
    def events(self) -> list[m.Event]:
        """The events, by step."""
        return sorted(self._events.values(), key=lambda event: event.step)

    def gaps(self) -> list[tuple[int, int]]:
        """The first and last step of each stretch that was run but not recorded."""
        steps = np.concatenate([[-1], self.steps.values])
        # The plant skips the number of a step that a stop interrupted.
        skipped = {(e.step - 1, e.step - 1) for e in self._events.values() if e.kind == "stop"}
        ends = np.flatnonzero(np.diff(steps) > 1)
        found = zip((steps[ends] + 1).tolist(), (steps[ends + 1] - 1).tolist(), strict=True)
        return [gap for gap in found if gap not in skipped]

    def terms(self) -> NDArray[np.float32]:
        """Shape (steps, 3, inputs): primary, secondary, invariance. NaN with no command in time."""
        system = self.system
        terms = np.full((self.summary.steps, 3, len(system.input_labels)), np.nan, np.float32)
        for _, members, tenure, rows, applied in self._applied():
            columns = system.input_indices(members)
            if tenure.size == 3 * len(columns):
                terms[np.ix_(rows, np.arange(3), columns)] = tenure.terms.values[applied]
        return terms

    def tightened(self) -> list[dict[int, Floats]]:
        """Per subsystem, by the steps at which it changes: its primary box.

        Shape (2, axes): lower and upper bounds of its states, then of its inputs.
        """
        system, steps = self.system, self.steps.values
        found: list[dict[int, Floats]] = [{} for _ in system.names]
        for design, members, _, rows, _ in self._applied():
            if design not in self._designs or not len(rows):
                continue
            box = self._designs[design][1].reshape(2, -1)
            starts = steps[rows[np.diff(rows, prepend=-2) != 1]].tolist()
            state, action = 0, sum(len(system.states[i]) for i in members)
            for i in members:
                n, count = len(system.states[i]), len(system.inputs[i])
                own = np.hstack([box[:, state : state + n], box[:, action : action + count]])
                found[i] |= dict.fromkeys(starts, own)
                state, action = state + n, action + count
        return [_changes(boxes) for boxes in found]

    def _applied(self) -> Iterator[tuple[int, Coalition, Tenure, Ints, Ints]]:
        """Each tenure's design and members, and the rows and numbers of its applied commands."""
        steps, modes = self.steps.values, self.modes.values
        changes, leaders = np.array(list(self.leaders)), list(self.leaders.values())
        for (leader, design), tenure in self._tenures.items() if len(steps) else ():
            given = tenure.steps.values
            rows = np.minimum(np.searchsorted(steps, given), len(steps) - 1)
            applied = np.flatnonzero((steps[rows] == given) & (modes[rows, leader] != ON_LAST_PLAN))
            if design in self._designs:
                yield design, self._designs[design][0], tenure, rows[applied], applied
            elif len(applied):  # the recording began after the design was sent
                change = np.searchsorted(changes, given[applied[0]], "right") - 1
                members = tuple(np.flatnonzero(leaders[change] == leader).tolist())
                yield design, members, tenure, rows[applied], applied

    def _on_state(self, state: m.State) -> None:
        if state.phase == m.FINISHED:
            self.finished, self.summary.stopped = True, state.reason or None
        elif state.phase == m.STOPPED:
            self._on_stop(state.reason)
        if state.phase != m.RUNNING or state.step <= self._last_step:
            return
        assignment = state.partition, state.leaders.tobytes()
        if not self._fits(state) or (assignment != self._assignment and not self._spelt(state)):
            self.malformed += 1
            return
        if assignment != self._assignment:
            self._assignment, self.leaders[state.step] = assignment, state.leaders.copy()
        if (goal := state.setpoint.tobytes() + state.tracked.tobytes()) != self._goal:
            self._goal = goal
            self.setpoints[state.step] = np.where(state.tracked, state.setpoint, np.nan)
        self._last_step = state.step
        self.summary.add(state)
        self.steps.add([state.step])
        self.latency.add([state.latency])
        self.missed.add([int(state.missed)])
        self.states.add(state.state.tolist())
        self.inputs.add(state.input.tolist())
        self.disturbances.add(state.disturbance.tolist())
        self.modes.add(state.mode.tolist())

    def _fits(self, state: m.State) -> bool:
        system = self.system
        per_subsystem = state.mode, state.leaders, state.setpoint, state.tracked
        return (
            len(state.state) == len(state.disturbance) == len(system.initial)
            and len(state.input) == len(system.input_labels)
            and all(len(values) == len(system.names) for values in per_subsystem)
            and (bool(system.rig.carts) or not state.setpoint.any())
        )

    def _spelt(self, state: m.State) -> bool:
        """`trajectory.csv` takes the partition's text as it is, so it must be only names."""
        names, leaders = self.system.names, state.leaders.tolist()
        return max(leaders) < len(names) and state.partition == format_partition(
            from_labels(leaders), names
        )

    def _on_stop(self, reason: str) -> None:
        """The first stop stands for a last word that may never be recorded."""
        if not self.finished and self.summary.stopped is None:
            self.summary.stopped = reason

    def _on_designs(self, message: m.Step | m.Switch) -> None:
        system = self.system
        for design in message.designs:
            if design.id in self._designs:
                continue
            members = [i for i in design.members if i < len(system.names)]
            axes = sum(len(system.states[i]) + len(system.inputs[i]) for i in members)
            if len(members) == len(design.members) and len(design.primary) == 2 * axes > 0:
                self._designs[design.id] = design.members, design.primary
            else:
                self.malformed += 1

    def _on_command(self, command: m.Command) -> None:
        if not command.design:
            return
        key, size = (command.sender, command.design), len(command.terms)
        tenure = self._tenures.get(key)
        if tenure is None and command.sender < len(self.opinions) and size % 3 == 0:
            tenure = self._tenures[key] = Tenure(size, Column("f", 3, size // 3))
        if tenure is None or tenure.size != size:
            self.malformed += 1
            return
        tenure.steps.add([command.step])
        tenure.terms.add(command.terms.tolist())

    def _on_plan(self, plan: m.Plan) -> None:
        if plan.step % self._plan_stride:
            return
        system = self.system
        i, horizon = system.index.get(plan.subsystem), system.rig.controller.horizon
        if i is None or (len(plan.states), len(plan.inputs)) != (
            (horizon + 1) * len(system.states[i]),
            horizon * len(system.inputs[i]),
        ):
            self.malformed += 1
            return
        plans = self.plans.setdefault(plan.step, {})
        if i not in plans or plans[i].epoch <= plan.epoch:
            plans[i] = plan
        if len(self.plans) > self._most_plans:
            self._plan_stride = stride = 2 * self._plan_stride
            self.plans = {step: kept for step, kept in self.plans.items() if step % stride == 0}

    def _on_opinion(self, opinion: m.Opinion) -> None:
        i = self.system.index.get(opinion.subsystem)
        if i is None:
            self.malformed += 1
        elif opinion.step > self._spoken[i][0]:
            if opinion.partners != self._spoken[i][1]:
                self.opinions[i][opinion.step] = opinion.partners
            self._spoken[i] = opinion.step, opinion.partners

    def _on_decision(self, decision: m.Decision) -> None:
        key = decision.step, decision.source, decision.partition, decision.code, decision.reason
        self._decisions[key] = decision

    def _on_event(self, event: m.Event) -> None:
        self._events[event.step, event.kind, event.subject, event.text] = event
        if event.kind == "stop" and event.level == "error":
            self._on_stop(event.text.removeprefix("stopped: "))


def _changes(boxes: dict[int, Floats]) -> dict[int, Floats]:
    kept: dict[int, Floats] = {}
    previous = None
    for step in sorted(boxes):
        if boxes[step] is not previous:
            kept[step] = previous = boxes[step]
    return kept
