"""A ros2_control rig on a virtual clock."""

import random
from collections import deque
from pathlib import Path

import numpy as np
import pytest
import yaml
from benches import Bench

from coalition_mpc.emulator.physics import Carts
from coalition_mpc.rigfile.loader import rig_from_data

CASE = yaml.safe_load((Path(__file__).parents[1] / "cases" / "sim_time.yaml").read_text())
LIMIT, SETPOINT, MID_MOVE = 0.2, 0.15, 12  # m, m, and a step


def assert_at_setpoint(loop):
    assert loop.running, loop.interlock.reason
    assert loop.cable.carts.state[0] == pytest.approx(SETPOINT, abs=1e-3)
    assert loop.cable.farthest < LIMIT


class ClockedJoints:
    """A `Cable` to carts that move by their publisher's clock, as in a simulator.

    That clock runs at `rate` times ours, and `offset` is added to its stamps. `latency` gives each
    message's delay. `farthest` is the largest true position so far.
    """

    def __init__(self, data, hertz=200.0, rate=1.0, coulomb=0.0):
        self.rig = rig_from_data(data)
        self.carts, self.efforts = Carts(self.rig, coulomb), np.zeros(len(self.rig.carts))
        self.now, self.rate, self.offset, self.random = 0.0, rate, 1.7e9, random.Random(1)
        self.latency, self.noise, self.on_joint_state = lambda: 0.0, lambda: 0.0, None
        self.farthest = 0.0
        self._interval, self._time, self._due = 1 / hertz, 0.0, 0.37 / hertz
        self._under_way, self._is_released = deque(), False

    def clock(self):
        return self.now

    def wait_until(self, moment, listening=True):
        while True:
            sample = self.now + (self._due - self._time) / self.rate if self.rate else np.inf
            arrival = self._under_way[0][0] if self._under_way and listening else np.inf
            self._advance(min(sample, arrival, moment))
            if arrival <= min(sample, moment):
                self.on_joint_state(*self._under_way.popleft()[1:])
            elif sample <= moment:
                self._publish()
            else:
                return

    def send(self, efforts):
        self.efforts, self._is_released = efforts, self._is_released or efforts.any()

    def close(self, efforts):
        self.send(efforts)

    def connection_fault(self, has_joint_state):
        return ""

    def _publish(self):
        self._due += self._interval
        signs = np.array([cart.hardware.sign for cart in self.rig.carts])
        seen = [round(at + self.noise(), 5) for at in (signs * self.carts.state[::2]).tolist()]
        stamp = self._time + self.offset
        self._under_way.append((self.now + self.latency(), self.rig.joints, seen, stamp))

    def _advance(self, moment):
        elapsed, self.now = max(moment - self.now, 0.0) * self.rate, max(moment, self.now)
        self._time += elapsed
        if self._is_released:
            self.carts.advance(elapsed, self.efforts)
        self.farthest = max(self.farthest, np.abs(self.carts.state[::2]).max())


def clocked_bench(data, jitter=0.0, **flaws):
    joints = ClockedJoints(data, **flaws)
    loop = Bench(data, joints, jitter=jitter, plant="ros2_control")
    joints.on_joint_state = loop.bridge.on_joint_state
    return loop
