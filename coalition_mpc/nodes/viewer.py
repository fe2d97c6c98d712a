"""The viewer node: named signals for plots and, for a rig of carts, what RViz draws.

It is a process of its own, and reads the graph only while somebody is looking, so it costs the
control loop nothing otherwise.
"""

import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from coalition_mpc.agents import messages as m
from coalition_mpc.agents import topics
from coalition_mpc.agents.validation import is_finite_vector
from coalition_mpc.bags.signals import Signals
from coalition_mpc.errors import DONE
from coalition_mpc.launcher.options import Options
from coalition_mpc.model.system import System
from coalition_mpc.nodes.agent_node import AgentNode
from coalition_mpc.nodes.qos import best_effort
from coalition_mpc.nodes.runtime import Runtime
from coalition_mpc.nodes.scene import Scene
from coalition_mpc.rigfile.loader import load_rig
from coalition_mpc.schemes.selection import build_system

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # a colcon build on the wheels, which lack it
    TFMessage = None

_FRAME = 1 / 30  # s between pictures
_LOOK = 0.25  # s between looks for listeners
_BACKLOG = 1000  # states or signals that can wait while this process gives way to the others
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Feeds:
    """The viewer's subscriptions, which exist only while they are needed, and hear only its run."""

    def __init__(self, ros: AgentNode, run: int) -> None:
        self._ros, self._run = ros, run
        self._subscriptions: dict[Callable[[Any], None], list[Callable[[], object]]] = {}

    def keep(
        self,
        is_needed: bool,
        kind: type,
        handle: Callable[[Any], None],
        depth: int = 1,
        subsystems: tuple[str, ...] = ("",),
    ) -> None:
        """Subscribe `handle` to `kind`, or end its subscriptions. No publisher waits for them."""

        def receive(message: m.Stamped) -> None:
            self._run = self._run or message.run
            if message.run == self._run:
                handle(message)

        if not is_needed:
            for unsubscribe in self._subscriptions.pop(handle, ()):
                unsubscribe()
        elif handle not in self._subscriptions:
            self._subscriptions[handle] = [
                self._ros.subscribe(kind, receive, best_effort(depth), name) for name in subsystems
            ]


class SignalView:
    """Publishes the signals of every state."""

    def __init__(self, node: Any, feeds: Feeds, system: System) -> None:
        self._clock, self._feeds, self._signals = node.get_clock(), feeds, Signals(system)
        self._publisher = node.create_publisher(DiagnosticArray, topics.SIGNALS_TOPIC, _BACKLOG)

    def follow_listeners(self) -> None:
        """Read the states only while somebody listens."""
        self._feeds.keep(_is_heard(self._publisher), m.State, self._publish, _BACKLOG)

    def _publish(self, state: m.State) -> None:
        if signals := self._signals.serialize(state, self._clock.now().nanoseconds):
            self._publisher.publish(signals)


class CartView:
    """Describes the rig once, and draws the newest state at most thirty times a second."""

    def __init__(self, node: Any, feeds: Feeds, system: System) -> None:
        self._clock, self._feeds = node.get_clock(), feeds
        self._rig, self._scene = system.rig, Scene(system, node.get_namespace())
        self._description = node.create_publisher(String, topics.DESCRIPTION_TOPIC, _LATCHED)
        self._description.publish(String(data=self._scene.description()))
        self._joints = node.create_publisher(JointState, topics.JOINTS_TOPIC, 10)
        self._markers = node.create_publisher(MarkerArray, topics.MARKERS_TOPIC, 10)
        self._tf = TFMessage and node.create_publisher(TFMessage, topics.TF_TOPIC, 10)
        self._plans: dict[str, m.Plan] = {}
        self._next_frame = 0.0

    def follow_listeners(self) -> None:
        """Subscribe to what the present listeners need, and to nothing else."""
        is_watched = any(map(_is_heard, (self._joints, self._markers, self._tf)))
        self._feeds.keep(is_watched, m.State, self._draw)
        self._feeds.keep(_is_heard(self._markers), m.Plan, self._on_plan, 1, self._rig.names)

    def _on_plan(self, plan: m.Plan) -> None:
        fits = is_finite_vector(plan.states, 2 * self._rig.controller.horizon + 2)
        if fits and plan.subsystem in self._rig.names:
            self._plans[plan.subsystem] = plan

    def _draw(self, state: m.State) -> None:
        now, motors = time.monotonic(), sum(cart.driven for cart in self._rig.carts)
        fits = is_finite_vector(state.state, 2 * len(self._rig.carts)) and is_finite_vector(
            state.input, motors
        )
        if now < self._next_frame or not fits:
            return
        self._next_frame = now + _FRAME
        stamp = self._clock.now().to_msg()
        if _is_heard(self._joints):
            self._joints.publish(self._scene.joints(state, stamp))
        if _is_heard(self._tf):
            self._tf.publish(TFMessage(transforms=self._scene.transforms(state, stamp)))
        if _is_heard(self._markers):
            self._markers.publish(self._scene.markers(state, self._plans, stamp))


def _is_heard(publisher: Any) -> bool:
    return publisher is not None and publisher.get_subscription_count() > 0


def serve(runtime: Runtime, options: Options, run: int) -> int:
    """Publish until the launcher ends this process."""
    system = build_system(load_rig(options.rig))
    ros = runtime.agent_node("viewer", system.names)
    feeds = Feeds(ros, run)
    views: list[SignalView | CartView] = [SignalView(ros.node, feeds, system)]
    if system.rig.carts:
        views.append(CartView(ros.node, feeds, system))
    next_look = 0.0
    while not runtime.lifetime.ending:
        if time.monotonic() >= next_look:
            for view in views:
                view.follow_listeners()
            next_look = time.monotonic() + _LOOK
        runtime.spin_once(_LOOK)
    return DONE
