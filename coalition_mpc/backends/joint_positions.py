"""Keeps the newest position of each cart's joint, and knows how old it is."""

from collections.abc import Sequence

import numpy as np

from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.phrases import listed, quoted
from coalition_mpc.rigfile.schema import Rig

_DRIFT = 1e-3  # the most that a publisher's clock is taken to lose against ours
_MAX_AGE = 1.5  # periods; an older position tells the estimator less than its own prediction
_MAX_OTHER_JOINTS = 20  # that an error message lists


class JointPositions:
    """Each joint may come from another publisher, with a clock of its own."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._timeout_ticks = rig, rig.step_at(rig.timeout)
        self._index = {joint: i for i, joint in enumerate(rig.joints)}
        count = len(rig.carts)
        self._readings, self._fresh = np.zeros(count), np.zeros(count, dtype=bool)
        self._stamps, self._clock_offsets = np.full(count, np.nan), np.full(count, np.inf)
        self._silent_reads = np.zeros(count, dtype=int)
        self._other_joints: list[str] = []

    @property
    def stale(self) -> Flags:
        """Which joints have had no usable position for longer than the timeout."""
        return self._silent_reads > self._timeout_ticks

    def add(
        self, names: Sequence[str], positions: Sequence[float], stamp: float, now: float
    ) -> None:
        """Take a joint state. `stamp` is on its publisher's clock and `now` on ours, s."""
        for name, position in zip(names, positions, strict=True):
            if name in self._index:
                self._update(self._index[name], position, stamp, now)
            elif name not in self._other_joints and len(self._other_joints) < _MAX_OTHER_JOINTS:
                self._other_joints.append(name)

    def read(self, moment: float) -> tuple[Floats, Floats]:
        """The new positions, NaN where none is usable, and their ages at `moment`, s."""
        age = moment - (self._stamps + self._clock_offsets)
        usable = self._fresh & self._finite() & (age < _MAX_AGE * self._rig.period)
        self._fresh[:] = False
        # Counted in reads, not in seconds: after a stall of our own, the messages are still queued.
        self._silent_reads = np.where(usable, 0, self._silent_reads + 1)
        return np.where(usable, self._readings, np.nan), np.where(usable, age, 0.0)

    def fault(self) -> str:
        """Says which positions are missing, not finite or stale. Empty if none is."""
        missing, finite = np.isinf(self._clock_offsets), self._finite()
        if missing.any():
            others = self._other_joints
            hint = f"; it has {listed(map(quoted, others))}" if others else ""
            return (
                f"joint_states has no position for {self._names(missing)}{hint}. Check the "
                "number of carts, and each one's hardware.joint"
            )
        if not finite.all():
            return f"the position of {self._names(~finite)} is {self._readings[~finite][0]}"
        if self.stale.any():
            return (
                f"measurements are stale: nothing new of {self._names(self.stale)} on joint_states "
                f"for {self._rig.timeout:g} s"
            )
        return ""

    def _update(self, i: int, position: float, stamp: float, now: float) -> None:
        # After a silence, the publisher may be a new one, with another clock.
        new_clock = self._silent_reads[i] > self._timeout_ticks and stamp != self._stamps[i]
        if stamp <= self._stamps[i] and not new_clock:
            return
        # The quickest delivery so far is the best guess of how the two clocks differ.
        drifted = (
            np.inf if new_clock else self._clock_offsets[i] + _DRIFT * (stamp - self._stamps[i])
        )
        self._clock_offsets[i] = min(now - stamp, drifted)
        self._readings[i], self._stamps[i], self._fresh[i] = position, stamp, True

    def _finite(self) -> Flags:
        return np.abs(self._readings) < 1e30

    def _names(self, which: Flags) -> str:
        return listed(quoted(self._rig.joints[i]) for i in np.flatnonzero(which))
