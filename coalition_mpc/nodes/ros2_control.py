"""The topics of a ros2_control rig: joint states in, and efforts out."""

import time
from array import array
from contextlib import suppress
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.duration import Duration
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coalition_mpc.backends.joint_bridge import JointBridge
from coalition_mpc.model.arrays import Floats
from coalition_mpc.nodes.qos import best_effort
from coalition_mpc.rigfile.schema import Rig

JOINT_STATES = "joint_states"
_REPLY_TIMEOUT = 1.0  # s for a controller that has been found to name its joints


class EffortTopics:
    """Connects `bridge` to a forward command controller and a joint state broadcaster."""

    def __init__(self, rig: Rig, node: Any) -> None:
        self._node, self._controller = node, rig.hardware.controller
        self._commands = node.create_publisher(Float64MultiArray, f"{self._controller}/commands", 1)
        self._parameters = node.create_client(GetParameters, f"{self._controller}/get_parameters")
        self._joints_request: Any = None
        self._has_reply = False
        self._waiting_since: float | None = None
        self.bridge = JointBridge(rig, self)
        # Best effort matches any publisher. The depth leaves room for several of them.
        self._states = node.create_subscription(
            JointState, JOINT_STATES, self._on_joint_state, best_effort(20)
        )

    def send(self, efforts: Floats) -> None:
        """Publish one command."""
        with suppress(RuntimeError):  # a halt must not raise, whatever has become of ROS
            self._commands.publish(Float64MultiArray(data=array("d", efforts.tobytes())))

    def connection_fault(self, has_joint_state: bool) -> str:
        """Returns why the rig cannot be reached, or "" if it can."""
        topic = self._states.topic_name
        if not has_joint_state and self._node.count_publishers(topic):
            return (
                f"{topic} has a publisher but is silent. Activate joint_state_broadcaster, and "
                "check that the hardware is running"
            )
        if not has_joint_state:
            return (
                f"nothing publishes {topic}. Start joint_state_broadcaster, and check the "
                "namespace, ROS_DOMAIN_ID and --discovery"
            )
        if not self._commands.get_subscription_count():
            self._joints_request, self._has_reply, self._waiting_since = None, False, None
            return (
                f"nothing listens to {self._commands.topic_name}. Load and activate the "
                "controller, and check its name (hardware.controller)"
            )
        return "" if self._poll_joint_order() else f"asking {self._controller} for its joints"

    def close(self) -> None:
        """Give the last command time to arrive."""
        with suppress(RuntimeError):
            self._commands.wait_for_all_acked(Duration(seconds=1))

    def _poll_joint_order(self) -> bool:
        """Ask the controller for its joints. Returns whether the wait for its reply is over.

        A controller that names no joints is taken to have them in the rig file's order.
        """
        if self._has_reply:
            return True
        now = time.monotonic()
        if self._waiting_since is None:
            self._waiting_since = now
        if self._joints_request is None and self._parameters.service_is_ready():
            self._joints_request = self._parameters.call_async(
                GetParameters.Request(names=["joints"])
            )
        if self._joints_request is not None and self._joints_request.done():
            self._has_reply = True
            for value in self._joints_request.result().values:
                if value.string_array_value:
                    self.bridge.set_joint_order(list(value.string_array_value))
        return self._has_reply or now > self._waiting_since + _REPLY_TIMEOUT

    def _on_joint_state(self, message: Any) -> None:
        stamp = message.header.stamp
        self.bridge.on_joint_state(message.name, message.position, stamp.sec + stamp.nanosec / 1e9)
