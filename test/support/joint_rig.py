"""A node that behaves like a ros2_control rig: `joint_rig.py RIG LOG [JOINT ...]`.

It holds the last command for ever, ignores one with a NaN, and publishes shuffled joint states with
a joint too many and no velocities. Given joints, it takes commands in that order, and says so in
its `joints` parameter. LOG gets a line of JSON for each command.
"""

import json
import random
import signal
import sys
import time

import numpy as np
import rclpy
from rclpy.experimental.events_executor import EventsExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from coalition_mpc.emulator.physics import Carts
from coalition_mpc.rigfile.loader import load_rig

INTERVAL = 0.005  # s


class JointRig:
    def __init__(self, rig, log, joints):
        self.node = rclpy.create_node(rig.hardware.controller)
        if joints:
            self.node.declare_parameter("joints", joints)
        self._rig, self._log, self._carts = rig, log, Carts(rig)
        driven = [joint for joint, cart in zip(rig.joints, rig.carts, strict=True) if cart.driven]
        self._order = [rig.joints.index(joint) for joint in joints or driven]
        self._efforts = np.zeros(len(rig.carts))
        self._gains = np.array([cart.force_gain for cart in rig.carts])
        self._pushes, self._released, self._now = list(rig.simulation.pushes), None, 0.0
        self._states = self.node.create_publisher(
            JointState, "joint_states", qos_profile_sensor_data
        )
        self.node.create_subscription(Float64MultiArray, "~/commands", self._on_command, 1)

    def publish(self):
        self._catch_up()
        positions = {"gripper": 0.3}
        for joint, cart, at in zip(
            self._rig.joints, self._rig.carts, self._carts.state[::2], strict=True
        ):
            encoder = cart.hardware
            positions[joint] = encoder.scale * round(encoder.sign * at / encoder.scale)
        names = random.sample(list(positions), len(positions))
        message = JointState(name=names, position=[float(positions[name]) for name in names])
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(self._now * 1e9), 10**9)
        self._states.publish(message)

    def _on_command(self, message):
        self._catch_up()
        if len(message.data) == len(self._order) and np.isfinite(message.data).all():
            self._efforts[self._order] = message.data
        if self._released is None and self._efforts.any():
            self._released = self._now
        line = {"efforts": self._efforts.tolist(), "state": self._carts.state.tolist()}
        print(json.dumps(line), file=self._log, flush=True)

    def _catch_up(self):
        before, self._now = self._now, time.monotonic()
        if self._released is not None:
            self._carts.advance(self._now - before, self._gains * self._efforts)
            while self._pushes and self._pushes[0].time < self._now - self._released:
                push = self._pushes.pop(0)
                self._carts.state[2 * self._rig.names.index(push.cart) + 1] += push.velocity


def main():
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with open(sys.argv[2], "w") as log:  # noqa: PTH123
        rig, executor = JointRig(load_rig(sys.argv[1]), log, sys.argv[3:]), EventsExecutor()
        executor.add_node(rig.node)
        while True:
            rig.publish()
            due = time.monotonic() + INTERVAL
            while (left := due - time.monotonic()) > 0:
                executor.spin_once(timeout_sec=left)


if __name__ == "__main__":
    main()
