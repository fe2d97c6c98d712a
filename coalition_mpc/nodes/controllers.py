"""The controller nodes. Several can share a process; each keeps its own name and topics."""

import time
from collections.abc import Callable, Sequence

from rclpy.qos import QoSProfile

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.controller.agent import ControllerAgent
from coalition_mpc.agents.job_runner import run_now
from coalition_mpc.backends.kinds import system_for
from coalition_mpc.coalitions.game import Game
from coalition_mpc.errors import DONE, InputError
from coalition_mpc.launcher.options import Options
from coalition_mpc.model.system import System
from coalition_mpc.nodes.change_client import ChangeClient
from coalition_mpc.nodes.parameters import NodeParameters
from coalition_mpc.nodes.qos import for_control
from coalition_mpc.nodes.runtime import IDLE, Runtime, new_instance
from coalition_mpc.output.log import say
from coalition_mpc.rigfile.changes import read_changes, write_changes
from coalition_mpc.rigfile.loader import load_rig
from coalition_mpc.rigfile.sizes import has_large_designs
from coalition_mpc.schemes.store import ProgramStore

_ASK_AGAIN = 1.0  # s; a request can be lost just after discovery


class ControllerNode:
    """Carries one controller's messages, and follows its coalition with its subscriptions."""

    def __init__(
        self, runtime: Runtime, agent: ControllerAgent, options: Options, steps: QoSProfile
    ) -> None:
        system = agent.system
        self.agent, self._names, self._lockstep = agent, system.names, options.lockstep
        self.name = system.names[agent.index]
        self._ros = runtime.agent_node(self.name, system.names, has_clock=False)
        self._client, self._next_request = ChangeClient(self._ros.node), 0.0
        self._parameters = NodeParameters(self._ros.node, system, self.name, self._client.submit)
        self._unsubscribe: dict[int, Callable[[], object]] = {}  # from each subsystem's plans
        self._following = (agent.hears, agent.speaks_for)
        for kind in (m.Command, m.Opinion, m.Plan):
            self._ros.advertise(kind, self.name)
        self._ros.subscribe(m.Step, self._on_step, steps, self.name)
        for j in system.neighbours[agent.index]:
            self._ros.subscribe(
                m.Opinion, self._handle, for_control(m.Opinion, self._lockstep), self._names[j]
            )

    def poll(self) -> None:
        """Go on with a change of parameters, if there is one."""
        if self._client.is_busy:
            self._client.poll()

    def _on_step(self, step: m.Step) -> None:
        if self._parameters.overrides and self._awaits_overrides(step):
            return
        self._handle(step)
        self._parameters.follow(self.agent.changes)
        self.agent.binding.check(self.name)
        if step.lockstep != self._lockstep and step.run == self.agent.binding.run:
            raise InputError(f"{self.name} and the plant must both be in lockstep, or neither")

    def _awaits_overrides(self, step: m.Step) -> bool:
        """The run waits for this node, so the parameters from its launch hold from step 0.

        A node that is restarted later must not undo the changes made since.
        """
        overrides, is_ours = self._parameters.overrides, step.rig == self.agent.system.digest
        if step.epoch or not is_ours or overrides.keys() <= read_changes(step.changes).keys():
            overrides.clear()
        elif time.monotonic() > self._next_request:
            self._next_request = time.monotonic() + _ASK_AGAIN
            self._client.submit(write_changes(overrides), _ignore)
        return bool(overrides)

    def _handle(self, message: m.Message) -> None:
        self._ros.send(self.agent.receive(message))
        if self._following != (self.agent.hears, self.agent.speaks_for):
            self._follow()

    def _follow(self) -> None:
        """Connect while a partition is on offer, so that discovery is over when it starts."""
        hears, speaks_for = self._following = self.agent.hears, self.agent.speaks_for
        for i in speaks_for:
            self._ros.advertise(m.Plan, self._names[i])
        for j in self._unsubscribe.keys() - hears:
            self._unsubscribe.pop(j)()
        for j in hears - self._unsubscribe.keys():
            qos = for_control(m.Plan, self._lockstep)
            self._unsubscribe[j] = self._ros.subscribe(m.Plan, self._handle, qos, self._names[j])


def _ignore(_refusal: str) -> None:
    """The values were checked at the node's start, so only the arbiter's absence is left.

    The plant names the nodes that it waits for, and the request is repeated.
    """


class ControllerNodes:
    """The controllers of one process. They share their factorizations, and a thread for them."""

    def __init__(
        self, runtime: Runtime, system: System, options: Options, run: int, names: Sequence[str]
    ) -> None:
        store, game = ProgramStore(system), Game(system)
        run_job = run_now if options.lockstep else runtime.job_runner()
        agents = (
            ControllerAgent(store, game, system.index[name], new_instance(), run, run_job)
            for name in names
            if not runtime.lifetime.ending  # hundreds of nodes take many seconds to make
        )
        is_large = has_large_designs(system.rig, options.partition)
        steps = for_control(m.Step, options.lockstep, is_large)
        self._nodes = [ControllerNode(runtime, agent, options, steps) for agent in agents]
        self._next_poll = 0.0

    @property
    def have_finished(self) -> bool:
        """Whether their run is over."""
        return self._nodes[-1].agent.binding.finished

    def poll(self) -> float:
        """Go on with changes of parameters. Return the longest time until the next call."""
        if (now := time.monotonic()) >= self._next_poll:
            self._next_poll = now + IDLE
            for node in self._nodes:
                node.poll()
        return IDLE

    def report_drops(self) -> None:
        """Say which messages each has dropped."""
        for node in self._nodes:
            if summary := node.agent.dropped.unusual():
                say(f"warning: {node.name} dropped messages: {summary}", node=node.name)


def serve(runtime: Runtime, options: Options, run: int, *subsystems: str) -> int:
    """Run the controllers of these subsystems."""
    system = system_for(load_rig(options.rig), options.plant)
    nodes = ControllerNodes(runtime, system, options, run, subsystems)
    runtime.end_start_up()
    while not (runtime.lifetime.ending or nodes.have_finished):
        runtime.spin_once(nodes.poll())
    nodes.report_drops()
    return DONE
