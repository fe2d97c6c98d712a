"""A ROS node that publishes and receives the agents' messages."""

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import QoSProfile

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.topics import ADDRESSES, REQUESTS, topic, topic_of
from coalition_mpc.nodes.convert import ros_type
from coalition_mpc.nodes.qos import reliable
from coalition_mpc.nodes.serialize import serialize

Handler = Callable[[Any], None]


class AgentNode:
    """Every message goes through DDS. `call` runs a handler with a ROS message of a kind."""

    def __init__(
        self, node: Any, subsystems: tuple[str, ...], call: Callable[[type, Handler, Any], None]
    ) -> None:
        self.node, self._subsystems, self._call = node, subsystems, call
        self._publishers: dict[str, Any] = {}
        self._outlets: dict[tuple[type, object], Handler] = {}

    def advertise(self, kind: type, subsystem: str = "") -> None:
        """Make a publisher ahead of need, so that its readers are connected in time."""
        self._publisher(kind, topic(kind, subsystem))

    def subscribe(
        self, kind: type, handle: Handler, qos: QoSProfile, subsystem: str = ""
    ) -> Callable[[], object]:
        """Call `handle` with each message of a topic. Return a function that ends that."""
        callback, name = partial(self._call, kind, handle), topic(kind, subsystem)
        subscription = self.node.create_subscription(ros_type(kind), name, callback, qos)
        return partial(self.node.destroy_subscription, subscription)

    def send(self, messages: Iterable[m.Message]) -> None:
        """Publish each message as soon as it is made, advertising its topic if need be.

        A user's request goes on to the recorder.
        """
        for message in messages:
            kind = type(message)
            key = kind, getattr(message, ADDRESSES[kind]) if kind in ADDRESSES else None
            if key not in self._outlets:
                name = topic_of(message, self._subsystems)
                self._outlets[key] = self._outlet(name, self._publisher(kind, name))
            self._outlets[key](message)

    def wait_for_readers(self, deadline: float) -> None:
        """Give what was published time to arrive, until this monotonic time."""
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0.0)))

    def _outlet(self, _name: str, publisher: Any) -> Handler:
        """What sends the messages of a topic."""
        return lambda message: publisher.publish(serialize(message))

    def _publisher(self, kind: type, name: str) -> Any:
        if name not in self._publishers:
            target = REQUESTS.get(kind, name)
            self._publishers[name] = self.node.create_publisher(
                ros_type(kind), target, reliable(kind)
            )
        return self._publishers[name]
