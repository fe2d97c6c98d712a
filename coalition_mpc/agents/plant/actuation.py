"""The inputs that the plant applies: each step's commands, or else the rest of the last plans."""

from collections.abc import Iterable

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.leadership import LedCoalition
from coalition_mpc.agents.validation import are_finite_vectors
from coalition_mpc.control.modes import ON_LAST_PLAN, RECOVERING
from coalition_mpc.model.arrays import Flags, Floats, Ints, is_any, owners
from coalition_mpc.model.system import System


class Actuation:
    """Per subsystem: its last plan, how old that is, and what its leader said of it."""

    def __init__(self, system: System) -> None:
        count = len(system.names)
        (self._low, self._high), self._neighbours = system.input_limits, system.neighbours
        self._plans = np.tile(system.operating_input, (system.command_rows, 1))
        self._owners, changes = owners(system.outputs), system.change_limits
        self._changes = changes if system.has_rate_limit.any() else None
        self.applied: Floats = system.operating_input
        """The inputs of the last step."""
        self.mode: Ints = np.zeros(count, dtype=np.uint8)
        self._all_on_last_plan = np.full(count, ON_LAST_PLAN, dtype=np.uint8)
        self.age: Ints = np.zeros(count, dtype=int)
        """Steps in a row without a command."""
        self.activity: Floats = np.zeros(count)
        self.shortfall: Floats = np.zeros(len(self._owners))
        """Per output."""
        self._lacked_command = np.zeros(count, dtype=bool)
        self.recovering = np.zeros(count, dtype=bool)
        self.awaited: set[int] = set()
        """The leaders whose commands for the open step have not come."""

    @property
    def lacked_command(self) -> bool:
        """Whether a subsystem has lacked a command since it was last within the guarantee."""
        return is_any(self._lacked_command) or bool(np.count_nonzero(self.age))

    def open(self, leaders: Iterable[int]) -> None:
        """Begin a step: until its command comes, every subsystem is on its last plan."""
        self._plans[:-1] = self._plans[1:]
        self.mode = self._all_on_last_plan.copy()
        self.age += 1
        self.awaited = set(leaders)

    def fits(self, command: m.Command, led: LedCoalition) -> bool:
        """Whether a command's arrays are finite and of the coalition's size."""
        vectors = command.inputs, command.activity, command.shortfall
        return are_finite_vectors(vectors, led.sizes) and command.mode < ON_LAST_PLAN

    def take(self, command: m.Command, led: LedCoalition) -> None:
        """Keep a leader's command for this step."""
        members = led.members
        self._plans[:, led.inputs] = command.inputs.reshape(len(self._plans), -1)
        recovering = command.mode == RECOVERING
        if recovering:
            self._lacked_command[members] |= self.age[members] > 1
        else:
            self._lacked_command[members] = False
        self.awaited.remove(command.sender)
        self.mode[members], self.age[members] = command.mode, 0
        self.activity[members], self.shortfall[led.outputs] = command.activity, command.shortfall
        self.recovering[members] = recovering

    def strained(self) -> Flags:
        """The subsystems that the partition fails to serve.

        A setpoint also loads the neighbours, so it may be their margins that hold it back.
        """
        strained = self.recovering.copy()
        for k in self.shortfall.nonzero()[0].tolist():
            i = self._owners[k]
            strained[[i, *self._neighbours[i]]] = True
        return strained

    def is_fresh(self) -> Flags:
        """Per output: whether its `shortfall` is of the last step's setpoint."""
        return np.asarray(self.age[self._owners] == 0)

    def apply(self) -> Floats:
        """This step's inputs, held to their limits and rate limits whatever was commanded."""
        inputs: Floats = np.minimum(np.maximum(self._plans[0], self._low), self._high)
        if self._changes is not None:
            inputs = np.clip(inputs, *(self.applied + self._changes))
        self.applied = inputs
        return self.applied
