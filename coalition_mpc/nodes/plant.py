"""The plant node: keeps the clock, in real time, in simulated time or in lockstep."""

import gc
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.plant.agent import FIRST_STEP_REMINDERS, PlantAgent
from coalition_mpc.agents.plant.settings import RunSettings
from coalition_mpc.agents.topics import REQUESTS
from coalition_mpc.backends.clocks import Clock, SimulatedClock, WallClock
from coalition_mpc.backends.kinds import system_for
from coalition_mpc.errors import INFEASIBLE, InputError, describe_exception
from coalition_mpc.launcher.options import Options
from coalition_mpc.nodes.backends import arms_itself, open_backend
from coalition_mpc.nodes.clock import ClockWatch, open_clock
from coalition_mpc.nodes.health import RateMonitor, RecorderMonitor, describe_losses
from coalition_mpc.nodes.operator import OperatorInterface
from coalition_mpc.nodes.parameters import NodeParameters
from coalition_mpc.nodes.qos import best_effort, for_control, reliable
from coalition_mpc.nodes.runtime import IDLE, Runtime
from coalition_mpc.output.log import say
from coalition_mpc.output.run_log import RunLog
from coalition_mpc.output.writer_thread import WriterThread
from coalition_mpc.phrases import listed
from coalition_mpc.resources import version
from coalition_mpc.rigfile.loader import parse_rig, read_rig_text
from coalition_mpc.rigfile.sizes import has_large_designs

_IDLE_PERIOD = 0.03  # s between the ticks of a simulated plant that is not yet running
_IDLE_PATIENCE = 0.01  # s for each controller, for which such a tick waits while any is busy
_QUIET = 0.05  # of a period without an answer, after which the missing ones count as lost
_HUNG = 5.0  # s without a turn of the main loop, after which the watchdog ends the process
_STUCK = 10.0  # s of waiting in lockstep after which the user is told for whom


class PlantNode:
    """Carries the plant's messages, and calls its `tick` and `settle` on time."""

    def __init__(self, runtime: Runtime, options: Options, run: int, on_failure: ExitStack) -> None:
        text = read_rig_text(Path(options.rig))
        system = system_for(parse_rig(text, options.rig), options.plant)
        self._runtime, self._options, self._period = runtime, options, system.rig.period
        self._steps = options.steps or 0  # 0 for no end
        self._ros = ros = runtime.agent_node("plant", system.names)
        NodeParameters(ros.node, system, "plant")
        self._clock = clock = open_clock(system.rig, options, ros.node)
        self.backend = open_backend(system, options, ros.node, clock)
        on_failure.callback(self.backend.close)
        settings = RunSettings(run, options.partition, options.lockstep, self.backend.is_real)
        self.agent = PlantAgent(system, self.backend, settings)
        if arms_itself(options):
            self.agent.interlock.arm_when_able()
        self.writer = WriterThread(
            RunLog(system, Path(options.out), self._steps), runtime.in_background
        )
        self._operator = OperatorInterface(runtime, ros.node, self.agent, self.send)
        self._recorder = RecorderMonitor(self.agent, expected="recorder" in options.nodes)
        self._watch = (
            ClockWatch(clock, self.agent, self.backend)
            if isinstance(clock, SimulatedClock)
            else None
        )
        self.rate = RateMonitor(self.agent, self._watch is not None, options.composed)
        self._heard, self._patience = 0, _HUNG + 3 * self.backend.longest_call
        self._sampled = self._attended = self._next_report = 0.0  # in wall time

        for kind in (m.State, m.Event, m.RunInfo, m.KnownLoads, m.Settings):
            ros.advertise(kind)
        for name in system.names:
            ros.advertise(m.Step, name)
            qos = for_control(m.Command, options.lockstep)
            ros.subscribe(m.Command, self._handle, qos, name)
        is_large = has_large_designs(system.rig, options.partition)
        ros.subscribe(m.Switch, self._handle, for_control(m.Switch, options.lockstep, is_large))
        for request in REQUESTS:
            # The recorder gets requests from here. With a second subscription, its own or ours, a
            # publisher could find one of the two first, and send before the other was connected.
            ros.advertise(request)
            ros.subscribe(request, self._on_request, reliable(request))
        ros.subscribe(m.Event, self._on_event, reliable(m.Event))
        ros.subscribe(m.Heartbeat, self._on_heartbeat, best_effort(4))
        ros.subscribe(m.RunInfo, self._on_run_info, reliable(m.RunInfo, 4))
        fixed = options.partition
        ros.send(
            [m.RunInfo(run, m.BAG_FORMAT, version(), text, options.plant, options.lockstep, fixed)]
        )
        if settings.real:
            self._announce()

    def run(self) -> None:
        """Take steps until there are enough, or a stop or a signal ends the run. Then brake."""
        agent, due = self.agent, self._clock.now()
        while not self._is_over():
            self._operator.check_button()
            self._sampled = self._attended = time.monotonic()
            now = self._clock.now()
            if not self._keeps_time():
                due = now
            # Ticks keep to one grid, so they never drift. One that is hopelessly late is skipped,
            # because a burst of short steps would leave no time for their commands.
            skipped = int((now - due) / self._period + 0.5)
            may_start = self._recorder.is_ready(self._sampled) and self._clock.has_started
            is_starting = agent.interlock.phase is m.STARTING
            self.send(agent.tick(may_start, skipped))
            if is_starting and agent.is_open:
                gc.freeze()  # a search of all that the first designs have imported takes 40 ms
            if self._options.lockstep and agent.is_open:
                self._step_in_lockstep()
            elif self._keeps_time():
                due = self._wait_out_period(due + (1 + skipped) * self._period)
            else:
                self._wait_out_idle_tick()
            self._report()

    def finish(self) -> None:
        """Cut the motors, tell the others, and give the message time to arrive."""
        self.send(self.agent.finish())
        self._runtime.finish_sending()
        self._count_losses()

    def send(self, messages: Iterable[m.Message]) -> None:
        """Publish, and keep for the files what belongs in them."""
        for message in messages:
            self._ros.send((message,))
            if not isinstance(message, m.Step):
                self.writer.add(message)

    def _announce(self) -> None:
        """Say what the rig will do, before it is armed."""
        length = "the run goes on until it is stopped"
        if self._steps:
            seconds = self._steps * self._period
            length = f"the run ends after {seconds:g} s; with 0 steps it would go on until stopped"
        self.send(
            [*self.agent.announce_moves(), self.agent.event("info", "schedule", "plant", length)]
        )

    def _keeps_time(self) -> bool:
        """Whether ticks are a period apart. A simulated plant's are only while it runs."""
        running = self.agent.interlock.phase is m.RUNNING and not self._options.lockstep
        return running or self.agent.settings.real

    def _is_over(self) -> bool:
        """Act on whatever asks the run to end. Return whether the rig has been left safe."""
        agent, interlock, lifetime = self.agent, self.agent.interlock, self._runtime.lifetime
        lifetime.watchdog.feed(self._patience)
        if self._watch is not None:
            self.send(self._watch.check(lifetime.ending))
        if self.writer.failure and not interlock.is_latched:
            self.send(agent.fail(self.writer.failure))
        # With an operator at hand, a stopped rig waits to be reset.
        attended = (
            agent.settings.real and not arms_itself(self._options) and not self.writer.failure
        )
        is_complete = 0 < self._steps <= self.writer.run_log.summary.steps
        must_end = lifetime.ending or is_complete or (interlock.is_latched and not attended)
        if must_end and not interlock.is_ending:
            self.send(agent.end())
        if lifetime.urgent and interlock.phase is m.BRAKING:
            self.send(agent.stop("interrupted a second time"))
        return agent.has_ended or (self._watch is not None and self._watch.has_given_up)

    def _wait_out_period(self, due: float) -> float:
        """Serve messages until the next tick is `due`. Return that time, which step 0 may move."""
        agent, period, clock = self.agent, self._period, self._clock
        if agent.reminds and agent.is_open:
            self._serve_until(due - (0.5 + _QUIET) * period, clock)
            heard = self._heard
            self._serve_until(due - 0.5 * period, clock)
            # While answers still flow they are slow and not lost, and asking would slow them more.
            if heard == self._heard and clock.now() < due - 0.4 * period:
                self.send(agent.remind())
        self._serve_until(due, clock)
        for _ in range(FIRST_STEP_REMINDERS):
            if agent.may_overrun:
                self.send(agent.remind())
                due += period
                self._serve_until(due, clock)
        if agent.is_open and not self._is_over():
            # Commands that came in time may still be queued, if this process was not scheduled.
            for _ in range(2 * len(agent.system.names)):
                if agent.is_open:
                    self._runtime.spin_once(0)
            if agent.is_open:
                self._settle()
        return due

    def _wait_out_idle_tick(self) -> None:
        """A large rig would never start if its controllers were asked faster than they answer."""
        latest = self._sampled + _IDLE_PATIENCE * len(self.agent.system.names)
        self._serve_until(self._sampled + _IDLE_PERIOD, WallClock())
        while (now := time.monotonic()) < latest and not self._is_over():
            if not self.agent.has_busy_controllers:
                return
            self._serve_until(min(now + _IDLE_PERIOD, latest), WallClock())

    def _serve_until(self, moment: float, clock: Clock) -> None:
        while (left := clock.wait_for(moment)) > 0 and not self._is_over():
            self._runtime.spin_once(min(left, IDLE))
            if self._watch is not None and time.monotonic() > self._attended + IDLE:
                self._attend()

    def _attend(self) -> None:
        """Do those duties of a tick that cannot wait for a slow or paused /clock."""
        self._attended = time.monotonic()
        self._operator.check_button()
        self.backend.repeat_halt()
        self._report()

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
            self._runtime.lifetime.watchdog.feed(self._patience)
            self._runtime.spin_once()
            if time.monotonic() > since + _STUCK:
                since, text = time.monotonic(), f"waiting for {listed(self.agent.unanswered())}"
                self.send([self.agent.event("warning", "node", "plant", text)])

    def _settle(self) -> None:
        latency = 0.0 if self._options.lockstep else time.monotonic() - self._sampled
        if self._options.composed and self._watch is None and latency > self._period:
            self.send(self._settle_late(latency))
        else:
            self.send(self.agent.settle(latency))

    def _settle_late(self, latency: float) -> list[m.Message]:
        """Composed, a slow controller holds the plant up, so no cart is ever on its last plan."""
        agent, most = self.agent, self.agent.system.rig.safety.max_late_steps
        if agent.settings.real and latency > (most + 1) * self._period:
            cause = f"no command for {latency:.3g} s, which is over {most + 1} periods"
            return agent.controlled_stop(f"{cause} (safety.max_late_steps)")
        messages = list(agent.settle(latency))
        for state in (message for message in messages if isinstance(message, m.State)):
            state.missed = True
        return messages

    def _handle(self, message: m.Message) -> None:
        self._heard += 1
        self.send(self.agent.receive(message))
        if self.agent.commanded and not self._options.lockstep:
            self._settle()

    def _on_request(self, request: m.Request) -> None:
        self._ros.send([request])
        self._handle(request)

    def _on_event(self, event: m.Event) -> None:
        if event.kind == m.FAILURE:
            self._handle(event)
        elif event.kind == m.RULE and event.run == self.agent.settings.run:
            self.writer.add(event)

    def _on_heartbeat(self, heartbeat: m.Heartbeat) -> None:
        self.send(self._recorder.hear(heartbeat, time.monotonic()))

    def _on_run_info(self, info: m.RunInfo) -> None:
        if info.run == self.agent.settings.run:
            return
        namespace = self._ros.node.get_namespace()
        text = f"another run is using the namespace {namespace} in this ROS domain"
        if not self.writer.run_log.summary.steps:
            raise InputError(f"{text}: stop it, or choose another namespace or ROS_DOMAIN_ID")
        self.send([self.agent.event("error", "node", "plant", f"{text}: its messages are ignored")])

    def _count_losses(self) -> None:
        for cause, count in self._runtime.losses.items():
            self.agent.dropped[cause] = count

    def _report(self) -> None:
        if self._attended < self._next_report:
            return
        summary = self.writer.run_log.summary
        self._next_report = self._attended + 1.0
        self._count_losses()
        self.send(self._recorder.check(self._attended))
        self.send(self.rate.check(summary))
        problems = [self._recorder.problem, self._watch.problem if self._watch else ""]
        self._operator.report(summary, "; ".join(filter(None, problems)), self.backend)


def serve(runtime: Runtime, options: Options, run: int) -> int:
    """Run the plant. Every way out of here cuts the motors first."""
    with ExitStack() as on_failure:
        node = PlantNode(runtime, options, run, on_failure)
        on_failure.pop_all()
    agent, run_log = node.agent, node.writer.run_log
    runtime.end_start_up()
    try:
        node.run()
    except Exception as error:
        if isinstance(error, InputError) and not run_log.summary.steps:
            agent.stop(str(error))
            raise
        failure = f"the plant failed: {describe_exception(error)}"
        node.send(agent.stop(failure) or agent.fail(failure))
    finally:
        node.finish()
        runtime.lifetime.watchdog.cancel()  # the motors are off, and a slow disk is no hang
        node.writer.finish()
    if agent.infeasible and not run_log.summary.steps:
        return INFEASIBLE
    stopped = agent.interlock.first_stop or node.writer.failure or None
    if node.writer.failure not in ("", stopped):
        say(f"error: {node.writer.failure}")
    for warning in (node.rate.last_warning(run_log.summary), describe_losses(agent.dropped)):
        if warning:
            say(f"warning: {warning}")
    return run_log.close(stopped, dropped=dict(agent.dropped))
