"""The bridge to a rig that takes efforts and reports joint positions, less its ROS topics."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from coalition_mpc.backends.bridge import Bridge
from coalition_mpc.errors import InputError
from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.rigfile.phrases import listed, quoted
from coalition_mpc.rigfile.schema import Rig

_DRIFT = 1e-3  # the most that a publisher's clock is taken to lose against ours
_OLDEST = 1.5  # periods; an older position tells the estimator less than its own prediction
_MOST_STRANGERS = 20


class Outlet(Protocol):
    """Where the efforts go."""

    def send(self, efforts: Floats) -> None:
        """Publish one command."""

    def problem(self, heard: bool) -> str:
        """Why the rig cannot be reached, or nothing. `heard`: whether any joint state has come."""

    def close(self) -> None:
        """Give the last command time to arrive."""


class JointBridge(Bridge):
    """Publishes each command at the tick after it came."""

    def __init__(
        self, rig: Rig, outlet: Outlet, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__(rig, clock)
        self._outlet = outlet
        self._index = {joint: i for i, joint in enumerate(rig.joints)}
        self._motors = [j for j, cart in zip(rig.joints, rig.carts, strict=True) if cart.driven]
        self._order = list(range(len(self._motors)))
        self._no_inputs = np.zeros(len(self._motors))
        self._next = self._acting = self._no_inputs
        self._sent_tick = 0
        count = len(rig.carts)
        self._readings, self._fresh = np.zeros(count), np.zeros(count, dtype=bool)
        self._stamps, self._offsets = np.full(count, np.nan), np.full(count, np.inf)
        self._silence = np.zeros(count, dtype=int)
        self._strangers: dict[str, None] = {}
        self._heard = False

    def hear(self, names: Sequence[str], positions: Sequence[float], stamp: float) -> None:
        """Take a joint state. `stamp` is on its publisher's clock, s, or 0 if it has none."""
        now, self._heard = self._clock(), True
        if len(positions) != len(names):
            self.troubles["joint states without a position for each name"] += 1
            return
        stamp = stamp or now
        for name, position in zip(names, positions, strict=True):
            if (i := self._index.get(name)) is None:
                if len(self._strangers) < _MOST_STRANGERS:
                    self._strangers[name] = None
                continue
            # After a silence, the publisher may be a new one, with another clock.
            anew = self._silence[i] > self._patience and stamp != self._stamps[i]
            if anew or not stamp <= self._stamps[i]:
                # The quickest delivery so far is the best guess of how the two clocks differ.
                aged = np.inf if anew else self._offsets[i] + _DRIFT * (stamp - self._stamps[i])
                self._offsets[i] = min(now - stamp, aged)
                self._readings[i], self._stamps[i], self._fresh[i] = position, stamp, True

    def follow_order(self, joints: Sequence[str]) -> None:
        """Take the controller's own list of joints, which is the order of its commands."""
        if sorted(joints) != sorted(self._motors):
            raise InputError(
                f"wrong number or names of carts: {self.rig.hardware.controller} drives the joints "
                f"{listed(map(quoted, joints))}, and the motors of {self.rig.name} are at "
                f"{listed(map(quoted, self._motors))} (hardware.joint)"
            )
        order = [self._motors.index(joint) for joint in joints]
        if order != self._order and self._enabled is not None:
            self._next = self._no_inputs
            self._alarm = "the controller's joints are in another order than was assumed"
        self._order = order

    def close(self) -> None:
        """Halt, and see the zeros out."""
        self.halt()
        self._outlet.close()

    def _exchange(self, now: float) -> str:
        self._send_due(now)
        fault = self._take_positions()
        return self._outlet.problem(self._heard) or fault

    def _send_due(self, now: float) -> None:
        """Zeros go out at every tick while disarmed, since the controller never forgets a force."""
        skipped = range(max(self._sent_tick + 1, self.tick - self._patience), self.tick)
        if self._enabled is not None and len(skipped) >= self._patience:
            self._next = self._no_inputs
            self._alarm = (
                f"the plant was held up for {now - self.time_of(self._sent_tick):.2g} s, and the "
                "controller kept its last command meanwhile"
            )
        self._outlet.send(self._next[self._order])
        before, after = self._to_forces @ self._acting, self._to_forces @ self._next
        self._acting, self._next, self._sent_tick = self._next, self._no_inputs, self.tick
        if self._started is not None:
            late = min(max((now - self.time_of(self.tick)) / self.rig.period, 0.0), 1.0)
            self._estimator.forces |= dict.fromkeys(skipped, before)
            self._estimator.forces[self.tick] = after + late * (before - after)

    def _take_positions(self) -> str:
        age = self.time_of(self.tick) - (self._stamps + self._offsets)
        finite = np.abs(self._readings) < 1e30
        usable = self._fresh & finite & (age < _OLDEST * self.rig.period)
        self._fresh[:] = False
        # Counted in reads, not in seconds: after a stall of our own, the news is still queued.
        self._silence = (self._silence + 1) * ~usable
        stale = self._silence > self._patience
        if stale.any() or self.tick - self._estimator.tick > 2 * self._patience:
            self._started = None
        if usable.any() and not stale.any():
            readings = np.where(usable, self._readings, np.nan)
            self._measure(self.tick, readings, np.where(usable, age, 0.0))
        unknown = np.isinf(self._offsets)
        if unknown.any():
            others = f"; it has {listed(map(quoted, self._strangers))}" if self._strangers else ""
            return (
                f"joint_states has no position for {self._joints(unknown)}{others}. Check the "
                "number of carts, and each one's hardware.joint"
            )
        if not finite.all():
            return f"the position of {self._joints(~finite)} is {self._readings[~finite][0]}"
        if stale.any():
            return (
                f"measurements are stale: nothing new of {self._joints(stale)} on joint_states "
                f"for {self.rig.timeout:g} s"
            )
        return ""

    def _joints(self, which: Flags) -> str:
        return listed(quoted(self.rig.joints[i]) for i in np.flatnonzero(which))

    def _drive(self, inputs: Floats) -> None:
        self._next = self._no_inputs if self._alarm else inputs.copy()

    def _cut(self) -> None:
        self._next = self._acting = self._no_inputs
        self._outlet.send(self._no_inputs)
