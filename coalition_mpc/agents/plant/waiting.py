"""Which coalitions may leave their envelopes after a push, while they wait to be joined."""

import numpy as np

from coalition_mpc.model.arrays import Flags, is_any
from coalition_mpc.model.system import HANDSHAKE_STEPS, System


class Waiting:
    """Keeping an envelope after a push can cost far more than the push itself.

    The guarantee did not cover the push. So the pushed subsystem and its neighbours may put off
    their return to it, but only for as long as a coalition that lifts the envelope should take.
    """

    def __init__(self, system: System, free: bool) -> None:
        self._system, self._free = system, free
        self._until: dict[int, int] = {}  # by subsystem: the first step at which it may not wait

    def retune(self, system: System) -> None:
        """Take the same system with other settings."""
        self._system = system

    def update(self, step: int, switch_step: int, upset: Flags, was_recovering: bool) -> set[int]:
        """The subsystems that may wait at this step. A step within the guarantee ends all waits."""
        is_upset = self._free and is_any(upset)
        if not (is_upset or self._until):
            return set()
        system, is_over = self._system, step == switch_step or not was_recovering
        self._until = {} if is_over else {i: end for i, end in self._until.items() if step < end}
        allowed = max(step, switch_step + system.dwell_steps)
        can_join = system.rig.coalitions.max_size > 1
        if is_upset and can_join and allowed <= step + HANDSHAKE_STEPS:
            pushed = np.flatnonzero(np.logical_or.reduceat(upset, system.first_states)).tolist()
            for i in (*pushed, *system.around(pushed)):
                self._until.setdefault(i, allowed + HANDSHAKE_STEPS)
        return set(self._until)
