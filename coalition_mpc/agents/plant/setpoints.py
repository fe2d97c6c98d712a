"""Where each output has been told to go."""

import math
from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.errors import InputError
from coalition_mpc.model.system import System
from coalition_mpc.partition import Partition
from coalition_mpc.phrases import listed, quoted, suggestion
from coalition_mpc.rigfile.axes import output_and_value
from coalition_mpc.schemes.selection import scheme_of

_FARTHEST = 1e8  # extents; beyond this the arithmetic of the nearest point would suffer
_MOVES_SHOWN = 20


class Move(NamedTuple):
    """A setpoint of the rig file."""

    step: int
    output: int
    value: float


def output_of(system: System, request: m.Setpoint | m.StateSetpoint) -> tuple[int, float]:
    """A setpoint's output and value. It raises `InputError` if that means nothing for this rig."""
    if not scheme_of(system.rig).has_setpoints:
        raise InputError("setpoints need `scheme: robust`")
    if isinstance(request, m.Setpoint):
        if not system.rig.carts:
            raise InputError(f"{system.rig.name} has no carts: send it a StateSetpoint")
        request = m.StateSetpoint(request.cart, "position", request.position)
    output = _find_output(system, request.subsystem, request.state)
    if not math.isfinite(request.value):
        raise InputError(
            f"the {request.state or 'setpoint'} of {request.subsystem} is {request.value}"
        )
    return output, request.value


def _find_output(system: System, name: str, state: str) -> int:
    """The `state` may be left empty if the subsystem has one output."""
    if name not in system.index:
        kind = "cart" if system.rig.carts else "subsystem"
        raise InputError(
            f"there is no {kind} named {quoted(name)}; {suggestion(name, system.names)}"
        )
    places = [k for k in system.outputs[system.index[name]] if system.is_output[k]]
    outputs = {system.state_labels[system.output_states[k]].partition(".")[2]: k for k in places}
    if not outputs:
        raise InputError(f"{name} takes no setpoint: list a state under its `outputs`")
    if not state and len(places) == 1:
        return places[0]
    if state not in outputs:
        raise InputError(f"{quoted(state)} is not among the outputs of {name}: {listed(outputs)}")
    return outputs[state]


class Setpoints:
    """Every output of a subsystem is tracked. A motor steers only one cart.

    That is its own, or the motorless one that was given a setpoint last.
    """

    def __init__(self, system: System, fixed: Partition | None = None) -> None:
        self._system, rig = system, system.rig
        self._origin = system.operating_state[system.output_states]
        self.values = self._origin
        self.deviations = np.zeros(len(self._origin))
        """`values`, from the operating point."""
        self.tracked, self._drivers = system.is_output, np.arange(len(self._origin))
        if rig.carts:
            self.tracked = np.array([bool(span) for span in system.inputs])
            self._drivers = np.array(system.drivers_within(fixed) if fixed else system.drivers)
        self._schedule = deque[Move]()
        for setpoint in sorted(rig.setpoints, key=lambda setpoint: setpoint.time):
            name, state, value = output_and_value(setpoint)
            output = _find_output(system, name, state)
            self._schedule.append(Move(rig.step_at(setpoint.time), output, value))
        self._asked: dict[int, float] = {}

    def ask(self, output: int, value: float) -> None:
        """Note a setpoint for the next update."""
        self._asked.pop(output, None)  # the order decides which cart a shared motor steers
        self._asked[output] = value

    def describe_moves(self, step: int) -> list[str]:
        """Where a real rig's carts will go if it starts at `step`, in words."""
        system, later = self._system, []
        at_once = {k: float(self.values[k]) for k in np.flatnonzero(self.values).tolist()}

        def goes(output: int, value: float) -> str:
            return f"{system.output_name(output)} goes to {system.output_value(value)}"

        for move in self._schedule:
            if (wait := (move.step - step) * system.rig.period) > 0:
                later.append(f"{wait:g} s later, {goes(move.output, move.value)}")
            else:
                at_once[move.output] = move.value
        moves = [goes(output, to) for output, to in (at_once | self._asked).items() if to]
        rest = "every other cart goes to 0 m" if moves else "every cart goes to 0 m"
        if len(later) > _MOVES_SHOWN:
            later[_MOVES_SHOWN:] = [f"{len(later) - _MOVES_SHOWN} more moves follow"]
        return [f"once armed, {', '.join([*moves, rest])}", *later]

    def due_by(self, step: int) -> list[Move]:
        """The rig file's setpoints that have not been taken up, until this step."""
        if not self._schedule or self._schedule[0].step > step:
            return []
        return list(takewhile(lambda move: move.step <= step, self._schedule))

    def update(self, step: int) -> None:
        """Take up what was asked, and what the rig file has for this step.

        The arrays are replaced, since messages may still hold them.
        """
        system, due = self._system, self.due_by(step)
        if not (due or self._asked):
            return
        for _ in due:
            self._schedule.popleft()
        for k, value in [*(move[1:] for move in due), *self._asked.items()]:
            others = self._drivers != self._drivers[k]
            farthest = _FARTHEST * system.state_scale[system.output_states[k]]
            self.values, self.tracked = np.where(others, self.values, 0.0), self.tracked & others
            self.values[k] = np.clip(value, self._origin[k] - farthest, self._origin[k] + farthest)
            self.tracked[k], self.deviations = True, self.values - self._origin
        self._asked.clear()
