"""Nodes that behave like a ros2_control rig: `joint_rig.py RIG LOG [JOINT ...] [--ros-args ...]`.

The controller subscribes whether it is active or not, reads with best effort, holds the last
command for ever and ignores one with a NaN. A command of the wrong length deactivates it. Given
joints, here or in a parameter file, it takes commands in that order, and says so in its `joints`
parameter. Joint states are shuffled, with a joint too many and no velocities, and carry the
manager's time, by which the carts also move. LOG gets a line of JSON for each command.

`SETTINGS` are parameters of the node `joint_rig`. Give them with `-p`, or set them while it runs.
"""

import json
import random
import signal
import sys
import time

import numpy as np
import rclpy
from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers
from rclpy.experimental.events_executor import EventsExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coalition_mpc.emulator.physics import Carts
from coalition_mpc.rigfile.loader import load_rig

INTERVAL = 0.005  # s
SETTINGS = {
    "active": True,  # the controller's state; otherwise it is inactive
    "manager": True,  # whether there is a controller manager; read at the start only
    "answers": True,  # whether the manager answers
    "lost_zeros": 0,  # how many of the zeros that follow a force are lost
    "clock_rate": 1.0,  # of the manager's clock and the carts, over wall time; 0 pauses both
    "clock_offset": 0.0,  # s added to the stamps
    "powered": True,  # whether the motors exert the forces
}


class Hardware:
    """The carts and their encoders, on the manager's clock."""

    def __init__(self, rig, node):
        self._rig, self._node, self.carts = rig, node, Carts(rig)
        self.efforts = np.zeros(len(rig.carts))
        self._gains = np.array([cart.force_gain for cart in rig.carts])
        self._pushes, self._released = list(rig.simulation.pushes), None
        self._wall, self._now, self._published = time.monotonic(), 100.0, None
        self._states = node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)

    def setting(self, name):
        return self._node.get_parameter(name).value

    def change(self, name, value):
        self._node.set_parameters([Parameter(name, value=value)])

    def publish(self):
        self.catch_up()
        if self._now == self._published:
            return
        self._published, positions = self._now, {"gripper": 0.3}
        for joint, cart, at in zip(
            self._rig.joints, self._rig.carts, self.carts.state[::2], strict=True
        ):
            encoder = cart.hardware
            positions[joint] = encoder.scale * round(encoder.sign * at / encoder.scale)
        names = random.sample(list(positions), len(positions))
        message = JointState(name=names, position=[float(positions[name]) for name in names])
        stamp = int((self._now + self.setting("clock_offset")) * 1e9)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        self._states.publish(message)

    def catch_up(self):
        if self._released is None and self.efforts.any() and self.setting("powered"):
            self._released = self._now
        before, self._wall = self._wall, time.monotonic()
        elapsed = (self._wall - before) * self.setting("clock_rate")
        self._now += elapsed
        if self._released is not None:
            self.carts.advance(elapsed, self._gains * self.efforts * self.setting("powered"))
            while self._pushes and self._pushes[0].time < self._now - self._released:
                push = self._pushes.pop(0)
                self.carts.state[2 * self._rig.names.index(push.cart) + 1] += push.velocity


class Controller:
    """A forward command controller that has been configured."""

    def __init__(self, rig, hardware, log, joints):
        self.node = rclpy.create_node(
            rig.hardware.controller, automatically_declare_parameters_from_overrides=True
        )
        if joints:
            self.node.declare_parameter("joints", joints)
        driven = [joint for joint, cart in zip(rig.joints, rig.carts, strict=True) if cart.driven]
        self._joints = self.node.get_parameter_or("joints").value or driven
        self._order = [rig.joints.index(joint) for joint in self._joints]
        self._hardware, self._log, self._lost = hardware, log, 0
        best_effort = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.node.create_subscription(
            Float64MultiArray, "~/commands", self._on_command, best_effort
        )

    def on_list_controllers(self, _request, response):
        response.controller = [
            ControllerState(name="joint_state_broadcaster", state="active"),
            ControllerState(
                name=self.node.get_name(),
                state="active" if self._hardware.setting("active") else "inactive",
                type="forward_command_controller/ForwardCommandController",
                required_command_interfaces=[f"{joint}/effort" for joint in self._joints],
            ),
        ]
        return response

    def _on_command(self, message):
        hardware = self._hardware
        hardware.catch_up()
        self._lost = 0 if any(message.data) else self._lost + 1
        if hardware.efforts.any() and 0 < self._lost <= hardware.setting("lost_zeros"):
            return
        if hardware.setting("active") and np.isfinite(message.data).all():
            if len(message.data) == len(self._order):
                hardware.efforts[self._order] = message.data
            else:
                hardware.change("active", False)
        line = {
            "efforts": hardware.efforts.tolist(),
            "state": hardware.carts.state.tolist(),
            "active": hardware.setting("active"),
        }
        print(json.dumps(line), file=self._log, flush=True)


def serve(rig, log, joints):
    node = rclpy.create_node("joint_rig")
    node.declare_parameters("", list(SETTINGS.items()))
    hardware = Hardware(rig, node)
    controller = Controller(rig, hardware, log, joints)
    executor, managers_executor = EventsExecutor(), EventsExecutor()
    executor.add_node(node)
    executor.add_node(controller.node)
    if hardware.setting("manager"):
        manager = rclpy.create_node("controller_manager", start_parameter_services=False)
        manager.create_service(
            ListControllers, "~/list_controllers", controller.on_list_controllers
        )
        managers_executor.add_node(manager)
    while True:
        hardware.publish()
        due = time.monotonic() + INTERVAL
        if hardware.setting("answers"):
            managers_executor.spin_once(timeout_sec=0)
        while (left := due - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)


def main():
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
    _, path, log_path, *joints = remove_ros_args(sys.argv)
    with open(log_path, "w") as log:  # noqa: PTH123
        serve(load_rig(path), log, joints)


if __name__ == "__main__":
    main()
