"""The whole graph in one process."""

from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from operator import is_

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.arbiter.agent import ArbiterAgent
from coalition_mpc.agents.arbiter.rule_host import RuleHost
from coalition_mpc.agents.controller.agent import ControllerAgent
from coalition_mpc.agents.plant.agent import FIRST_STEP_REMINDERS, PlantAgent
from coalition_mpc.agents.plant.settings import RunSettings
from coalition_mpc.backends.interface import Backend
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.coalitions.feasibility import Checker
from coalition_mpc.coalitions.game import Game
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.system import System
from coalition_mpc.rules.selection import GAME, NamedRule
from coalition_mpc.schemes.store import ProgramStore

PLANT, ARBITER = -1, -2
"""Addresses. A controller's is the number of its subsystem."""
_FOR_THE_PLANT = m.Command | m.Switch | m.Request


def _ignore(_: m.Message) -> None:
    pass


class Loop:
    """Runs the agents of the ROS graph, and delivers every message before the next step.

    `observer` sees each message that is sent. To lose, delay or repeat messages, override `post`.
    A `checker` from an earlier loop of the same system saves designing again.
    """

    def __init__(
        self,
        system: System,
        fixed: str = "",
        observer: Callable[[m.Message], None] = _ignore,
        backend: Backend | None = None,
        checker: Checker | None = None,
        rule: NamedRule = GAME,
    ) -> None:
        self.system, self._observer = system, observer
        self.checker = checker or Checker(ProgramStore(system))
        self.store, self.game = self.checker.store, Game(system)
        backend = backend or Simulator(system)
        self.plant = PlantAgent(system, backend, RunSettings(1, fixed, real=backend.is_real))
        self.arbiter = ArbiterAgent(self.checker, RuleHost(self.game, rule), instance=1)
        self.controllers = [
            ControllerAgent(self.store, self.game, i, instance=1) for i in range(len(system.names))
        ]
        self._queue: deque[tuple[int, m.Message]] = deque()
        self._resting_goal: tuple[object, ...] | None = None
        self._listeners: list[list[int]] = [[] for _ in system.names]
        self._hearing: list[frozenset[int]] = [frozenset() for _ in system.names]

    @property
    def stopped(self) -> bool:
        """Whether the plant has stopped for safety."""
        return self.plant.interlock.phase == m.STOPPED

    def run(self, steps: int, interrupted: Callable[[], bool] = lambda: False) -> None:
        """Go on until `steps` steps have been taken in all, or the plant stops."""
        while self.plant.step < steps and not (self.stopped or interrupted()):
            self.period()

    def finish(self) -> None:
        """End the run. A plant that is treated as real is first brought to rest."""
        self.send(self.plant.end())
        while not self.plant.has_ended:
            self.period()
        self.send(self.plant.finish())

    def period(self) -> None:
        """One tick of the plant's clock. Raises `InfeasibleError` if the run cannot start."""
        self.send(self.plant.tick())
        self.drain()
        for _ in range(FIRST_STEP_REMINDERS if self.plant.may_overrun else 1):
            self.send(self.plant.remind())
            self.drain()
        if self.plant.is_open:
            self.send(self.plant.settle())
            self.drain()
        if self.plant.infeasible:
            raise InfeasibleError(self.plant.interlock.reason)

    def period_for_inputs(self) -> None:
        """The same inputs as `period` gives, for a caller that loses and reads no message.

        While a held partition gives the arbiter nothing to do, only the leaders take the step.
        """
        plant = self.plant
        if self._resting_goal is None:
            self.run(plant.step + 1)
        else:
            for step in (steps := plant.open_for_leaders()):
                self._take_directly(step, is_alone=len(steps) == 1)
            self.drain()
            if plant.commanded and all(map(is_, plant.goal, self._resting_goal)):
                plant.settle_quietly()
                return
            self.send(plant.settle() if plant.is_open else ())
            self.drain()
        rests = self.arbiter.is_at_rest and not self.stopped and plant.was_commanded
        self._resting_goal = plant.goal if rests else None

    def propose(self, partition: str) -> m.Decision:
        """Between steps: the arbiter's decision. What it accepts is in force at the next step."""
        decisions: list[m.Decision] = []
        if self._resting_goal is not None:  # it may not have been told of the last steps
            self.deliver(ARBITER, replace(self.plant.state(), step=self.plant.step - 1))
        self.send(self.arbiter.request_between_steps(partition, decisions.append))
        self.drain()
        for i, controller in enumerate(self.controllers if decisions[0].accepted else ()):
            self.plant.prepare_leader(i, controller.prepare)
            self._follow(i)
        return decisions[0]

    def send(self, messages: Iterable[m.Message]) -> None:
        """Publish messages."""
        for message in messages:
            self._observer(message)
            for address in self._subscribers(message):
                self.post(address, message)

    def post(self, address: int, message: m.Message) -> None:
        """Put a message on its way to one agent."""
        self._queue.append((address, message))

    def drain(self) -> None:
        """Deliver messages until there are none."""
        while self._queue:
            self.deliver(*self._queue.popleft())

    def deliver(self, address: int, message: m.Message) -> None:
        """Hand a message to one agent, and publish its answers."""
        if address < 0:
            self.send((self.plant if address == PLANT else self.arbiter).receive(message))
            return
        self.send(self.controllers[address].receive(message))
        if isinstance(message, m.Step):
            self._follow(address)

    def _take_directly(self, step: m.Step, is_alone: bool) -> None:
        for answer in self.controllers[step.receiver].receive(step, is_alone):
            if isinstance(answer, m.Command):
                self.plant.take_command(answer)
            else:
                self.send([answer])

    def _follow(self, address: int) -> None:
        """Subscribe a controller to the plans that it needs."""
        controller = self.controllers[address]
        if controller.hears is not self._hearing[address]:
            for source in self._hearing[address]:
                self._listeners[source].remove(address)
            for source in controller.hears:
                insort(self._listeners[source], address)
            self._hearing[address] = controller.hears

    def _subscribers(self, message: m.Message) -> Iterable[int]:
        if isinstance(message, m.Step):
            return (message.receiver,)
        if isinstance(message, _FOR_THE_PLANT):
            return (PLANT,)
        if isinstance(message, m.Plan):
            listeners = self._listeners[self.system.index[message.subsystem]]
            return [*listeners, ARBITER] if self.arbiter.reads_plans else listeners
        if isinstance(message, m.Event) and message.kind == m.FAILURE:
            return (PLANT,)
        if isinstance(message, m.Opinion):
            return (ARBITER, *self.system.neighbours[self.system.index[message.subsystem]])
        return (ARBITER,) if isinstance(message, m.State | m.Settings) else ()
