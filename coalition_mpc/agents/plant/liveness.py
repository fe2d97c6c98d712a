"""Which processes the plant takes answers from, and which of them have gone silent."""

import math

import numpy as np

from coalition_mpc.model.system import System

ARBITER_HEARTBEAT = 10
"""Steps between the arbiter's signs of life."""
_PATIENCE_STEPS = 3
_PATIENCE = 0.06  # s; at a high rate, a few steps of silence are only the scheduler


class Liveness:
    """Seats are numbered like the subsystems, and the last is the arbiter's.

    A seat is bound to one process. Another can take it only once that one is lost, so a node
    started twice never has two voices.
    """

    def __init__(self, system: System) -> None:
        rig = system.rig
        self.names = (*system.names, "consensus")
        self.arbiter = len(system.names)
        self.instances = [0] * len(self.names)
        patience = min(math.ceil(_PATIENCE / rig.period), rig.safety.max_late_steps // 2)
        self._patience = np.full(len(self.names), max(patience, _PATIENCE_STEPS))
        self._patience[self.arbiter] = max(3 * ARBITER_HEARTBEAT, math.ceil(0.5 / rig.period))
        self._silence = np.zeros(len(self.names), dtype=int)
        self._rivals: dict[tuple[int, int], int] = {}
        self.lost: frozenset[int] = frozenset()

    @property
    def arbiter_is_overdue(self) -> bool:
        """Whether it has missed a sign of life, although it may not count as lost yet."""
        return bool(self._silence[self.arbiter] > ARBITER_HEARTBEAT + 1)

    def admits(self, seat: int, instance: int) -> bool:
        """Whether this process holds the seat, which it takes if the seat is free."""
        if self.instances[seat] == 0 or seat in self.lost:
            self.instances[seat] = instance
        return self.instances[seat] == instance

    def is_new_rival(self, seat: int, instance: int) -> bool:
        """Whether a process without the seat has just proved to be alive beside its holder.

        A restarted node also comes as a stranger, but then the holder stays silent.
        """
        if self._silence[seat] > 1:
            return False
        if len(self._rivals) > 4 * len(self.names):
            self._rivals.clear()
        count = self._rivals[seat, instance] = self._rivals.get((seat, instance), 0) + 1
        return count == _PATIENCE_STEPS

    def hear(self, seat: int) -> None:
        """Note an answer that came in time."""
        self._silence[seat] = 0

    def has_answered(self, seat: int) -> bool:
        """Whether the seat was heard since the last tick."""
        return self.instances[seat] != 0 and self._silence[seat] == 0

    def absent(self) -> list[str]:
        """The nodes never heard from, or lost."""
        seats = enumerate(zip(self.names, self.instances, strict=True))
        return [name for seat, (name, instance) in seats if not instance or seat in self.lost]

    def tick(self, leniency: int = 1) -> tuple[frozenset[int], frozenset[int]]:
        """Count a step. The seats that were lost with it, and those that came back."""
        before = self.lost
        self.lost = frozenset(np.flatnonzero(self._silence >= leniency * self._patience).tolist())
        self._silence += 1
        return self.lost - before, before - self.lost
