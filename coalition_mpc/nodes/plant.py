"""The plant node: keeps the clock, in real time or in lockstep."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

from rclpy.duration import Duration

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.agent import FIRST_STEP_REMINDERS, PlantAgent
from coalition_mpc.agents.plant.settings import RunSettings
from coalition_mpc.backends.kinds import system_for
from coalition_mpc.errors import INFEASIBLE, InputError
from coalition_mpc.launcher.options import Options
from coalition_mpc.nodes.backends import open_backend
from coalition_mpc.nodes.health import RateMonitor, RecorderMonitor
from coalition_mpc.nodes.operator import OperatorInterface
from coalition_mpc.nodes.qos import best_effort, for_control, reliable
from coalition_mpc.nodes.runtime import IDLE, AgentNode, Runtime
from coalition_mpc.output.run_log import RunLog
from coalition_mpc.output.writer_thread import WriterThread
from coalition_mpc.resources import version
from coalition_mpc.rigfile.loader import parse_rig, read_rig_text

_IDLE_PERIOD = 0.03  # s between the ticks of a simulated plant that is not yet running
_QUIET = 0.05  # of a period without an answer, after which the missing ones count as lost
_STUCK = 10.0  # s of waiting in lockstep after which the user is told for whom


class PlantNode:
    """Carries the plant's messages, and calls its `tick` and `settle` on time."""

    def __init__(self, runtime: Runtime, options: Options, run: int) -> None:
        text = read_rig_text(Path(options.rig))
        system = system_for(parse_rig(text, options.rig), options.plant)
        self._runtime, self._options, self._period = runtime, options, system.rig.period
        self._steps = options.steps or system.rig.simulation.steps
        self._ros = ros = AgentNode(runtime, "plant", system.names)
        self.backend = open_backend(system, options, ros.node)
        settings = RunSettings(run, options.partition, options.lockstep, options.plant != "sim")
        self.agent = PlantAgent(system, self.backend, settings)
        if options.arm:
            self.agent.interlock.arm_when_able()
        self.writer = WriterThread(RunLog(system, Path(options.out), self._steps))
        self._operator = OperatorInterface(ros.node, self.agent, self.send)
        self._recorder = RecorderMonitor(self.agent, expected="recorder" in options.nodes)
        self._rate = RateMonitor(self.agent)
        self._heard = 0
        self._taken, self._sampled, self._late, self._next_report = 0, 0.0, False, 0.0

        for kind in (m.State, m.Event, m.RunInfo):
            ros.advertise(kind)
        for name in system.names:
            ros.advertise(m.Step, name)
            qos = for_control(m.Command, options.lockstep)
            ros.subscribe(m.Command, self._handle, qos, name)
        ros.subscribe(m.Switch, self._handle, for_control(m.Switch, options.lockstep))
        ros.subscribe(m.Setpoint, self._handle, reliable(m.Setpoint))
        ros.subscribe(m.Heartbeat, self._on_heartbeat, best_effort(4))
        ros.subscribe(m.RunInfo, self._on_run_info, reliable(m.RunInfo, 4))
        fixed = options.partition
        ros.send(
            [m.RunInfo(run, m.BAG_FORMAT, version(), text, options.plant, options.lockstep, fixed)]
        )

    def run(self) -> None:
        """Take steps until there are enough, a stop ends the run, or a signal does."""
        agent, due = self.agent, time.monotonic()
        while not self._is_over():
            self._sampled = time.monotonic()
            self.send(agent.tick(may_start=self._recorder.is_ready(self._sampled)))
            if self._options.lockstep and agent.is_open:
                self._step_in_lockstep()
            else:
                due = self._wait_out_period(due)
            if self._sampled >= self._next_report:
                self._report()

    def finish(self) -> None:
        """Send zero, tell the others, and give the message time to arrive."""
        self.send(self.agent.finish())
        deadline = time.monotonic() + 1.0
        for publisher in self._ros.publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0.0)))

    def send(self, messages: Iterable[m.Message]) -> None:
        """Publish, and keep for the files what belongs in them."""
        for message in messages:
            self._ros.send((message,))
            if not isinstance(message, m.Step):
                self.writer.add(message)

    def _is_over(self) -> bool:
        # With an operator at hand, a stopped rig waits to be reset.
        attended = self.agent.settings.real and not self._options.arm
        stopped = self.agent.interlock.phase == m.STOPPED and not attended
        return self._runtime.lifetime.ending or stopped or self._taken >= self._steps

    def _wait_out_period(self, due: float) -> float:
        """Serve messages until the next tick, and return when that was due."""
        agent, period = self.agent, self._period
        if agent.interlock.phase != m.RUNNING and not agent.settings.real:
            due, period = self._sampled, _IDLE_PERIOD
        # Ticks keep to one grid, so they never drift. One that is hopelessly late is skipped,
        # because a burst of short steps would leave no time for their commands.
        skipped = int((self._sampled - due) / period + 0.5)
        self._late = skipped > 0
        due += (1 + skipped) * period
        if agent.reminds and agent.is_open:
            self._serve_until(due - (0.5 + _QUIET) * period)
            heard = self._heard
            self._serve_until(due - 0.5 * period)
            # While answers still flow they are slow and not lost, and asking would slow them more.
            if heard == self._heard and time.monotonic() < due - 0.4 * period:
                self.send(agent.remind())
        self._serve_until(due)
        for _ in range(FIRST_STEP_REMINDERS):
            if agent.may_overrun:
                self.send(agent.remind())
                due += period
                self._serve_until(due)
        if agent.is_open and not self._runtime.lifetime.ending:
            # Commands that came in time may still be queued, if this process was not scheduled.
            for _ in range(2 * len(agent.system.names)):
                if agent.is_open:
                    self._runtime.spin_once(0)
            if agent.is_open:
                self._settle()
        return due

    def _serve_until(self, moment: float) -> None:
        while (left := moment - time.monotonic()) > 0 and not self._is_over():
            self._runtime.spin_once(min(left, IDLE))

    def _step_in_lockstep(self) -> None:
        agent = self.agent
        self._wait_for(lambda: not agent.unanswered())
        if agent.is_open and not agent.unanswered():
            self._settle()
            self._wait_for(lambda: not agent.unanswered())

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        since = time.monotonic()
        while not (condition() or self._runtime.lifetime.ending):
            if self.agent.interlock.phase != m.RUNNING:
                return
            self._runtime.spin_once()
            if time.monotonic() > since + _STUCK:
                since, text = time.monotonic(), f"waiting for {', '.join(self.agent.unanswered())}"
                self.send([self.agent.event("warning", "node", "plant", text)])

    def _settle(self) -> None:
        latency = 0.0 if self._options.lockstep else time.monotonic() - self._sampled
        self.send(self.agent.settle(latency, self._late))
        if self.agent.interlock.phase is m.RUNNING:
            self._taken += 1

    def _handle(self, message: m.Message) -> None:
        self._heard += 1
        self.send(self.agent.receive(message))
        if self.agent.commanded and not self._options.lockstep:
            self._settle()

    def _on_heartbeat(self, heartbeat: m.Heartbeat) -> None:
        self.send(self._recorder.hear(heartbeat, time.monotonic()))

    def _on_run_info(self, info: m.RunInfo) -> None:
        if info.run == self.agent.settings.run:
            return
        text = f"another run is using the namespace {self._options.namespace} in this ROS domain"
        if not self._taken:
            raise InputError(f"{text}: stop it, or choose another namespace or ROS_DOMAIN_ID")
        self.send([self.agent.event("error", "node", "plant", f"{text}: its messages are ignored")])

    def _report(self) -> None:
        summary = self.writer.run_log.summary
        self._next_report = self._sampled + 1.0
        self.send(self._recorder.check(self._sampled))
        self.send(self._rate.check(summary))
        self._operator.report(summary, self._recorder.problem, self.backend)


def serve(runtime: Runtime, options: Options, run: int) -> int:
    """Run the plant. Every way out of here sends zero first."""
    node = PlantNode(runtime, options, run)
    runtime.freeze_garbage()
    try:
        node.run()
    except Exception as error:
        node.agent.stop(str(error))
        raise
    finally:
        node.backend.close()
        node.finish()
        node.writer.finish()
    agent = node.agent
    if agent.infeasible and not node.writer.run_log.summary.steps:
        return INFEASIBLE
    return node.writer.run_log.close(agent.interlock.first_stop, dropped=dict(agent.dropped))
