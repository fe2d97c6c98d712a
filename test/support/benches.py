"""A serial rig on a virtual clock: the real bridge, protocol and emulator, without waiting."""

import errno
import random

import numpy as np
from rigs import Run, changed, shipped

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.agents.plant.agent import PlantAgent
from coalition_mpc.agents.plant.settings import RunSettings
from coalition_mpc.backends.joint_bridge import JointBridge
from coalition_mpc.backends.kinds import system_for
from coalition_mpc.backends.serial.bridge import SerialBridge
from coalition_mpc.emulator.rig import Emulator, Imperfections
from coalition_mpc.errors import InputError
from coalition_mpc.rigfile.loader import rig_from_data


def with_cart(data, i, **keys):
    data["carts"][i] = data["carts"][i] | keys
    return data


class Cable:
    """A clock, and a line to an emulator whose own clock runs at `rate` times that."""

    def __init__(self, data, rate=1.0, **flaws):
        self.now, self._rate, self.plugged = 0.0, rate, True
        self.events, self.rows = [], []
        self.emulator = Emulator(
            rig_from_data(data), Imperfections(**flaws), self.events.append, self._record
        )

    def _record(self):
        self.rows.append([self.emulator.time, *self.emulator.state, *self.emulator.inputs])

    @property
    def states(self):
        return np.array(self.rows)[:, 1 : 1 + len(self.emulator.state)]

    def clock(self):
        return self.now

    def wait_until(self, moment):
        self.now = max(self.now, moment)
        self.emulator.advance(self.now * self._rate)

    def open(self):
        if not self.plugged:
            raise InputError("no such port")
        self.emulator.transmitted()
        self.emulator.connect()
        return self

    def read(self):
        self._require_plug()
        return self.emulator.transmitted()

    def write(self, data):
        self._require_plug()
        self.emulator.receive(data)

    def close(self):
        self.emulator.connected = False

    def _require_plug(self):
        if not self.plugged:
            raise OSError(errno.EIO, "Input/output error")


class Bench(Loop):
    """The agents in closed loop over a cable. `jitter` is the mean lateness of the host, s."""

    def __init__(self, data, cable, fixed="", jitter=0.0, arm=True, plant="serial", checker=None):
        self.cable, self._jitter, self._random = cable, jitter, random.Random(1)
        self.log = Run(system_for(rig_from_data(data), plant))
        super().__init__(self.log.system, fixed, self.log.messages.append, checker=checker)
        if plant == "serial":
            self.bridge = SerialBridge(self.system.rig, "the port", cable.open, cable.clock)
        else:
            self.bridge = JointBridge(self.system.rig, cable, cable.clock)
        self.plant = PlantAgent(self.system, self.bridge, RunSettings(1, fixed, real=True))
        self.interlock, self._origin = self.plant.interlock, cable.now
        if arm:
            self.interlock.arm_when_able()

    def period(self):
        due = self._origin + (self.bridge.tick + 1) * self.system.rig.period
        late = self._late()
        self.cable.wait_until(due + late if self.bridge.tick >= 0 else due)
        skipped = (
            round((self.cable.now - due) / self.system.rig.period) if self.bridge.tick >= 0 else 0
        )
        self.send(self.plant.tick(skipped=skipped))
        self.drain()
        if self.plant.is_open:
            self.cable.wait_until(self.cable.now + 0.002 + self._late())
            self.send(self.plant.settle())
            self.drain()

    def idle(self, periods):
        for _ in range(periods):
            self.period()

    def run(self, steps):
        for _ in range(steps + 1000):
            if self.plant.step >= steps or self.stopped:
                return self
            self.period()
        raise AssertionError(f"{self.interlock.phase}: {self.interlock.reason}")

    def come_to_rest(self):
        """End the run as the plant node does, and let the carts coast for five seconds more."""
        self.send(self.plant.end())
        for _ in range(self.system.rig.step_at(self.system.rig.safety.braking_time + 3.1)):
            if not self.plant.has_ended:
                self.period()
        assert self.plant.has_ended
        self.send(self.plant.finish())
        self.stall(5)
        return self

    def stall(self, seconds):
        self.cable.wait_until(self.cable.now + seconds)

    @property
    def running(self):
        return self.interlock.phase == m.RUNNING

    def _late(self):
        return self._jitter * self._random.expovariate(1)


def bench(data=None, truth=None, fixed="", jitter=0.0, arm=True, **flaws):
    """The rig `data` in closed loop with an emulator of `truth`. Both default to bench.yaml."""
    data = data or shipped("bench")
    return Bench(data, Cable(truth or data, **flaws), fixed, jitter, arm)


def misjudged(name="bench"):
    """A shipped rig with every mass and stiffness 30% off, by turns up and down."""
    data = shipped(name)
    for i, cart in enumerate(data["carts"]):
        cart["mass"] *= (1.3, 0.7)[i % 2]
    for i, spring in enumerate(data["springs"]):
        spring["stiffness"] *= (0.7, 1.3)[i % 2]
    return data


def gentle_pair(**sections):
    """Two carts for real processes: slow, roomy and patient enough for a loaded machine.

    The spring between them keeps both motors at work for as long as they are enabled.
    """
    cart = {
        "mass": 2.0,
        "friction": 4.0,
        "limits": {"position": [-1, 1], "velocity": [-3, 3], "input": [-40, 40]},
        "weights": {"position": 20, "velocity": 1, "input": 1},
        "disturbance": {"position": 0.001, "velocity": 0.03},
    }
    data = {
        "format": 1,
        "name": "pair",
        "period": 0.04,
        "carts": [{"name": "left", **cart}, {"name": "right", **cart}],
        "springs": [{"between": ["left", "right"], "stiffness": 4}],
        "setpoints": [{"cart": "left", "position": 0.1}],
        "safety": {"max_late_steps": 200},
        "hardware": {"timeout": 1.5},
        "simulation": {"steps": 100_000},
    }
    return changed(data, **sections)
