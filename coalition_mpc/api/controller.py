"""The controllers, to be stepped from the user's own loop."""

import warnings
from copy import deepcopy

import numpy as np
from numpy.typing import ArrayLike

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.agents.plant.requests import check_request
from coalition_mpc.api.arguments import as_numbers, as_rig, as_text
from coalition_mpc.api.records import Verdict, verdict_of
from coalition_mpc.backends.interface import Backend, Reading
from coalition_mpc.coalitions.feasibility import Checker
from coalition_mpc.errors import CoalitionError, InfeasibleError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.partition import canonical_partition
from coalition_mpc.rigfile.schema import Rig
from coalition_mpc.rigfile.sizes import check_sizes
from coalition_mpc.rigfile.values import parse_number
from coalition_mpc.rules.answers import Rule
from coalition_mpc.rules.selection import choose_rule
from coalition_mpc.schemes.selection import build_system


class Controller:
    """All of a rig's controllers and their arbiter, to be stepped from one's own loop.

    It takes whole states, and has none of the plant node's estimation or safety stops. The rig's
    `setpoints` and known `loads` apply, and its `simulation` does not. `partition`
    holds that partition fixed. `rule` is a `Rule`, or names one.

    It can be copied and pickled, if its rule can. A copy goes on as the original would.
    """

    def __init__(
        self, rig: Rig, *, partition: str | None = None, rule: Rule | type | str | None = None
    ) -> None:
        self._system = build_system(as_rig(rig))
        self._fixed = canonical_partition(as_text(partition or "", "partition"), self._system.names)
        self._plant = _OwnPlant(self._system.initial)
        self._rule = choose_rule(rule, rig, self._fixed)
        self._rule_failures: list[str] = []
        self._loop = self._new_loop(None)
        self._requests: list[m.Message] = []

    def __copy__(self) -> "Controller":
        return deepcopy(self)  # two that shared their memory would spoil each other's steps

    @property
    def partition(self) -> str:
        """The partition in force at the last step. Empty before the first."""
        return self._loop.plant.leadership.partition

    def step(self, state: ArrayLike) -> Floats:
        """The inputs to apply for one period, from the state, ordered like the columns of a `Run`.

        `state` is a row or a column. If the rule fails, there is a `RuntimeWarning`, and control
        goes on in the partition in force.

        The first call designs the controllers. It raises `InfeasibleError` if no partition can
        serve that state, and can then be made again with another.
        """
        self._plant.state = as_numbers(state, "state", self._system.state_labels)
        loop = self._loop
        if self._requests:
            loop.send(self._requests)
            loop.drain()
        try:
            loop.period_for_inputs()
        except InfeasibleError:
            self._loop = self._new_loop(loop.checker)
            raise
        self._requests = []
        if loop.stopped:
            raise CoalitionError(loop.plant.interlock.reason)
        while self._rule_failures:
            warnings.warn(self._rule_failures.pop(), RuntimeWarning, stacklevel=2)
        return self._plant.inputs

    def propose(self, partition: str) -> Verdict:
        """Ask the arbiter for a partition, as the service does.

        If it is accepted, the next step has it. The rule may change it again after the dwell time,
        unless that is `service`.
        """
        return verdict_of(self._loop.propose(as_text(partition, "partition")))

    def set_setpoint(self, cart: str, position: float) -> None:
        """Send an output to a value, from the next step on.

        `cart` is a cart, a subsystem with one output, or a label such as `left.lower`.
        """
        name, _, state = as_text(cart, "cart").partition(".")
        self._ask(m.StateSetpoint(name, state, parse_number(position, "position")))

    def set_load(self, subsystem: str, values: ArrayLike) -> None:
        """Tell the controllers a subsystem's loads, from the next step on. A cart's is a force."""
        self._ask(m.Load(as_text(subsystem, "subsystem"), as_numbers(values, "values")))

    def _new_loop(self, checker: Checker | None) -> Loop:
        check_sizes(self._system.rig, self._fixed)
        return Loop(self._system, self._fixed, self._observe, self._plant, checker, self._rule)

    def _observe(self, message: m.Message) -> None:
        if isinstance(message, m.Event) and (message.kind, message.level) == (m.RULE, "error"):
            self._rule_failures.append(message.text)

    def _ask(self, request: m.Request) -> None:
        check_request(self._system, request)
        self._requests.append(request)


class _OwnPlant(Backend):
    """A backend whose state the user supplies, and whose inputs the user applies."""

    def __init__(self, state: Floats) -> None:
        super().__init__()
        self.state, self.inputs = state, np.zeros(0)

    def read(self) -> Reading:
        return Reading(self.state)

    def apply(self, inputs: Floats) -> None:
        self.inputs = inputs.copy()

    def halt(self) -> None:
        self.inputs = 0 * self.inputs
