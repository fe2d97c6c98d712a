"""The consensus node: the arbiter and its service."""

from functools import partial
from typing import Any

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.arbiter.agent import ArbiterAgent
from coalition_mpc.agents.arbiter.rule_host import RuleHost
from coalition_mpc.agents.job_runner import run_now
from coalition_mpc.agents.topics import CHANGE_SERVICE, PROPOSE_SERVICE
from coalition_mpc.backends.kinds import system_for
from coalition_mpc.coalitions.feasibility import Checker
from coalition_mpc.coalitions.game import Game
from coalition_mpc.errors import DONE, InputError
from coalition_mpc.launcher.options import Options
from coalition_mpc.model.system import System
from coalition_mpc.nodes.deferred import Respond, create_deferred_service
from coalition_mpc.nodes.parameters import Answer, NodeParameters
from coalition_mpc.nodes.qos import for_control, reliable
from coalition_mpc.nodes.runtime import IDLE, Runtime, new_instance
from coalition_mpc.output.log import say
from coalition_mpc.rigfile.loader import load_rig
from coalition_mpc.rigfile.schema import Rig
from coalition_mpc.rules.selection import NamedRule, choose_rule, failed_rule
from coalition_mpc.schemes.store import ProgramStore
from coalition_mpc.srv import ChangeSettings, ProposePartition

_POLL = 0.002  # s between looks at a job in progress


class ConsensusNode:
    """Carries the arbiter's messages."""

    def __init__(self, runtime: Runtime, agent: ArbiterAgent, options: Options) -> None:
        names, self.agent = agent.system.names, agent
        self._ros = ros = runtime.agent_node("consensus", names, has_clock=False)
        for kind in (m.Switch, m.Decision, m.Partition, m.Event):
            ros.advertise(kind)
        ros.subscribe(m.State, self._on_state, for_control(m.State, options.lockstep))
        for name in names:
            qos = for_control(m.Opinion, options.lockstep)
            ros.subscribe(m.Opinion, self._handle, qos, name)
            if agent.reads_plans:
                ros.subscribe(m.Plan, self._handle, for_control(m.Plan, options.lockstep), name)
        create_deferred_service(ros.node, ProposePartition, PROPOSE_SERVICE, self._propose)
        create_deferred_service(ros.node, ChangeSettings, CHANGE_SERVICE, self._change)
        ros.subscribe(m.Settings, self._handle, reliable(m.Settings, 1))
        self._parameters = NodeParameters(ros.node, agent.system, "consensus", self._submit)
        agent.start_with(self._parameters.overrides)

    def poll(self) -> float:
        """Send what a job has finished. Return the longest time until the next call."""
        if self.agent.is_busy:
            self._ros.send(self.agent.poll())
        return _POLL if self.agent.is_busy else IDLE

    def report_drops(self) -> None:
        """Say which messages the arbiter has dropped."""
        if summary := self.agent.dropped.unusual():
            say(f"warning: consensus dropped messages: {summary}", node="consensus")

    def _on_state(self, state: m.State) -> None:
        self._handle(state)
        self.agent.binding.check("consensus")

    def _handle(self, message: m.Message) -> None:
        self._ros.send(self.agent.receive(message))
        self._parameters.follow(self.agent.changes)

    def _submit(self, changes: str, answer: Answer) -> None:
        def reply(decision: m.Decision) -> None:
            answer("" if decision.accepted else decision.reason)

        self._ros.send(self.agent.request_changes(changes, reply))

    def _change(self, request: Any, respond: Respond) -> None:
        def answer(refusal: str) -> None:
            respond(ChangeSettings.Response(accepted=not refusal, reason=refusal))

        self._submit(request.changes, answer)

    def _propose(self, request: Any, respond: Respond) -> None:
        """Answers a few steps later, once the plant has the partition in force or it is refused."""

        def reply(decision: m.Decision) -> None:
            fields = {
                key: getattr(decision, key) for key in ("accepted", "code", "reason", "epoch")
            }
            respond(ProposePartition.Response(**fields))

        self._ros.send(self.agent.request(request.partition, reply))


def _load_rule(name: str, rig: Rig) -> NamedRule:
    """The launcher could load it. If that fails now, the run still needs its arbiter."""
    try:
        return choose_rule(name, rig)
    except InputError as error:
        return failed_rule(name, str(error))


def open_node(runtime: Runtime, system: System, options: Options, run: int) -> ConsensusNode:
    """The arbiter, with its rule and its threads."""
    # On threads of their own, a slow rule and new settings hold up no adoption.
    run_job, run_rule, run_renewal = (
        run_now if options.lockstep else runtime.job_runner() for _ in range(3)
    )
    rule = _load_rule(options.rule, system.rig)
    if rule.caller is not None and not options.lockstep:
        rule.caller.perform = partial(runtime.in_background, is_plugin=True)
    checker, host = Checker(ProgramStore(system)), RuleHost(Game(system), rule, run_rule)
    agent = ArbiterAgent(checker, host, new_instance(), run, run_job, run_renewal)
    agent.predesign.is_needed &= not options.composed  # no controller can then be lost
    return ConsensusNode(runtime, agent, options)


def serve(runtime: Runtime, options: Options, run: int) -> int:
    """Run the arbiter."""
    node = open_node(runtime, system_for(load_rig(options.rig), options.plant), options, run)
    runtime.end_start_up()
    while not (runtime.lifetime.ending or node.agent.binding.finished):
        runtime.spin_once(node.poll())
    runtime.spin_once(0)  # the answer to a proposal that the end overtook
    node.report_drops()
    return DONE
