"""The recorder node: writes the bag, and the report when the run is over."""

import time
from functools import partial
from pathlib import Path

from rclpy.serialization import deserialize_message

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.topics import LATCHED, REQUESTS, SIGNALS_TOPIC, all_topics
from coalition_mpc.bags.definitions import PREFIX, SIGNALS_TYPE
from coalition_mpc.bags.offsets import has_phase, run_number
from coalition_mpc.bags.signals import Signals
from coalition_mpc.bags.writer import BagWriter
from coalition_mpc.errors import DONE, CoalitionError
from coalition_mpc.launcher.options import Options
from coalition_mpc.launcher.processes import longest_stop
from coalition_mpc.nodes.convert import from_ros, ros_type
from coalition_mpc.nodes.feed import FeedReceiver
from coalition_mpc.nodes.qos import reliable
from coalition_mpc.nodes.runtime import Runtime
from coalition_mpc.output.log import say
from coalition_mpc.rigfile.loader import load_rig
from coalition_mpc.schemes.selection import build_system

_FLUSH_PERIOD = 0.4  # s; with the time in transit, a crash loses less than a second
_IDLE_SLEEP = 0.02  # s
_QUEUE_DEPTH = 2000  # messages per topic that can wait for a slow disk
_HUNG = 30.0  # s without a turn of the main loop, after which the watchdog ends the process
_LARGEST_REPORT = 1_000_000  # steps times subsystems; a report's memory grows with the run
_LAST_STATE_TIMEOUT = 2.0  # s to wait for the plant's last state, once told to end

_Arrival = tuple[str, type, int, int, bytes]
"""A message's topic and class, the system's time, for a state the node's time, and its bytes."""


class RecorderNode:
    """Stores each message as the bytes that came, and with each state its signals.

    A failing disk ends the bag, not the run.
    """

    def __init__(self, runtime: Runtime, options: Options, run: int) -> None:
        self.rig = load_rig(options.rig)
        names = self.rig.names
        self.run, self.problem = run, ""
        self.finished = self.has_run_info = False
        self.states = 0
        self.received, self.last_message_time = 0, time.monotonic()
        self._ros = runtime.agent_node("recorder", names)
        self._ros.advertise(m.Heartbeat)
        self.clock = self._ros.node.get_clock()
        self._signals = Signals(build_system(self.rig))
        self._folder = Path(options.out, "bag")
        self._writer: BagWriter | None = None
        self._channels: dict[str, int] = {}
        self._held: list[_Arrival] = []
        """Until the next flush. Signals cost far less in a batch than one at each waking."""
        topics = all_topics(names)
        # These are sent before the run starts. Once each has come, no step will be missed.
        early = (m.RunInfo, m.State, m.Switch, m.Step, m.Command)
        resolve = self._ros.node.resolve_topic_name
        self._awaited_topics = {resolve(name) for name, kind in topics.items() if kind in early}
        self._signals_topic = resolve(SIGNALS_TOPIC)
        self._topics = [(resolve(name), kind) for name, kind in topics.items()]
        self._feed = FeedReceiver(run) if options.composed else None
        for name, kind in () if self._feed else topics.items():
            if kind is not m.Heartbeat:
                callback = partial(self._on_message, resolve(name), kind)
                source = REQUESTS.get(kind, name)
                self._ros.node.create_subscription(
                    ros_type(kind), source, callback, reliable(kind, _QUEUE_DEPTH), raw=True
                )

    def read_feed(self) -> None:
        """Store what a composed run has sent."""
        for number, time_ns, data in self._feed.read() if self._feed else ():
            self._store(*self._topics[number], time_ns, data)

    def flush_and_send_heartbeat(self) -> None:
        """Flush the bag, and tell the plant that the recorder is ready or has failed."""
        if self.has_run_info:
            self._write_held()
        if self.problem or not self._awaited_topics:
            self._ros.send([m.Heartbeat(self.run, self.problem)])

    def close(self) -> None:
        """Finish the bag."""
        self._write_held()
        try:
            if self._writer is not None:
                self._writer.close()
        except OSError as error:
            self._fail(error)

    def _on_message(self, name: str, kind: type, data: bytes) -> None:
        self._store(name, kind, time.time_ns(), data)

    def _store(self, name: str, kind: type, time_ns: int, data: bytes) -> None:
        self.received += 1
        if kind not in REQUESTS:
            run = run_number(data)
            self.run = self.run or run
            if run != self.run:
                return
        self.last_message_time = time.monotonic()
        node_time = 0
        if kind is m.State:
            self.states += 1
            self.finished |= has_phase(data, m.FINISHED)
            node_time = self.clock.now().nanoseconds if self.clock.ros_time_is_active else time_ns
        arrival = name, kind, time_ns, node_time, data
        if kind is m.RunInfo and not self.has_run_info:
            # No message can be read without it, so a disk that is nearly full takes it first.
            self.has_run_info = True
            self._write([arrival])
        else:
            self._held.append(arrival)
        if len(self._held) >= _QUEUE_DEPTH:
            self._write_held()
        if self._awaited_topics:
            self._awaited_topics.discard(name)
            if kind is m.State and has_phase(data, m.RUNNING):
                self._awaited_topics.clear()  # restarted: there is nothing to wait for
            if not self._awaited_topics:
                self.flush_and_send_heartbeat()

    def _write_held(self) -> None:
        held, self._held = self._held, []
        self._write(held)

    def _write(self, arrivals: list[_Arrival]) -> None:
        """Write and flush."""
        if self.problem or not arrivals:
            return
        try:
            writer = self._writer = self._writer or BagWriter(self._folder)
            for name, kind, arrived, node_time, data in arrivals:
                if name not in self._channels:
                    type_name = PREFIX + kind.__name__
                    self._channels[name] = writer.add_topic(name, type_name, kind in LATCHED)
                writer.write(self._channels[name], arrived, data)
                if kind is m.State:
                    self._write_signals(writer, arrived, node_time, data)
            writer.flush()
        except OSError as error:
            self._fail(error)

    def _write_signals(self, writer: BagWriter, arrived: int, node_time: int, data: bytes) -> None:
        name, state = self._signals_topic, deserialize_message(data, ros_type(m.State))
        if signals := self._signals.serialize(from_ros(m.State, state), node_time):
            if name not in self._channels:
                self._channels[name] = writer.add_topic(name, SIGNALS_TYPE, latched=False)
            writer.write(self._channels[name], arrived, signals)

    def _fail(self, error: OSError) -> None:
        self.problem = self.problem or f"cannot write {self._folder}: {error.strerror or error}"


def serve(runtime: Runtime, options: Options, run: int) -> int:
    """Record until the plant has finished."""
    node = RecorderNode(runtime, options, run)
    runtime.end_start_up()
    next_heartbeat, deadline = 0.0, float("inf")
    last_state_timeout = _LAST_STATE_TIMEOUT + longest_stop(node.rig, options.plant)
    while (now := time.monotonic()) < deadline:
        runtime.lifetime.watchdog.feed(_HUNG)
        if runtime.lifetime.ending:
            deadline = min(deadline, now + (last_state_timeout if node.has_run_info else 0.0))
        if now >= next_heartbeat:
            node.flush_and_send_heartbeat()
            next_heartbeat = now + _FLUSH_PERIOD
        received = node.received
        # Waking for every message would cost more than storing it, so an idle recorder sleeps.
        # Under simulated time it waits instead: a sleep after each `/clock` would leave it behind.
        wait = _IDLE_SLEEP if node.clock.ros_time_is_active else 0.0
        runtime.spin_once(wait)
        node.read_feed()
        if node.received == received:
            silence = now - node.last_message_time
            plant_has_gone = (
                runtime.lifetime.ending and silence > _LAST_STATE_TIMEOUT + node.rig.period
            )
            if plant_has_gone or (node.finished and silence > 5 * _IDLE_SLEEP):
                break
            time.sleep(_IDLE_SLEEP - wait)
    node.close()
    runtime.lifetime.watchdog.cancel()
    if node.has_run_info:
        _write_report(Path(options.out), node)
    return DONE


def _write_report(out: Path, node: RecorderNode) -> None:
    from coalition_mpc.output.from_bag import read_recording
    from coalition_mpc.output.report import write_report

    if node.states * len(node.rig.names) > _LARGEST_REPORT:
        say(f"the run is too long for an automatic report: run `coalition-mpc report {out}`")
        return
    try:
        write_report([read_recording(out / "bag")], out / "report.html")
    except (OSError, CoalitionError) as error:
        say(f"error: no report was written: {node.problem or error}")
    else:
        say(f"report: {out / 'report.html'}")
