"""Which processes the plant takes answers from, and which of them have gone silent."""

import math

from coalition_mpc.model.system import System

ARBITER_HEARTBEAT = 10
"""Steps between the arbiter's signs of life."""
_PATIENCE_STEPS = 3
_PATIENCE = 0.06  # s; at a high rate, a few steps of silence are only the scheduler


class Liveness:
    """Nodes are numbered like the subsystems, and the last is the arbiter.

    A node is bound to one process. Another can replace it only once that one is lost, so a node
    started twice never has two voices.
    """

    def __init__(self, system: System) -> None:
        rig = system.rig
        self.names = (*system.names, "consensus")
        self.arbiter = len(system.names)
        self.instances = [0] * len(self.names)
        patience = min(math.ceil(_PATIENCE / rig.period), rig.safety.max_late_steps // 2)
        self._patience = [max(patience, _PATIENCE_STEPS)] * len(self.names)
        self._patience[self.arbiter] = max(3 * ARBITER_HEARTBEAT, math.ceil(0.5 / rig.period))
        self._silence = [0] * len(self.names)
        self._duplicates: dict[tuple[int, int], int] = {}
        self.lost: frozenset[int] = frozenset()

    @property
    def arbiter_is_overdue(self) -> bool:
        """Whether it has missed a sign of life, although it may not count as lost yet."""
        return self._silence[self.arbiter] > ARBITER_HEARTBEAT + 1

    def admits(self, node: int, instance: int) -> bool:
        """Whether this process is the node's, as it becomes if the node has none or is lost."""
        if self.instances[node] == 0 or node in self.lost:
            self.instances[node] = instance
        return self.instances[node] == instance

    def is_new_duplicate(self, node: int, instance: int) -> bool:
        """Whether a second process of a node has just proved to be alive beside the first.

        A restarted node is also a new process, but then the old one stays silent.
        """
        if self._silence[node] > 1:
            return False
        if len(self._duplicates) > 4 * len(self.names):
            self._duplicates.clear()
        count = self._duplicates[node, instance] = self._duplicates.get((node, instance), 0) + 1
        return count == _PATIENCE_STEPS

    def hear(self, node: int) -> None:
        """Note an answer that came in time."""
        self._silence[node] = 0

    def has_answered(self, node: int) -> bool:
        """Whether the node was heard since the last tick."""
        return self.instances[node] != 0 and self._silence[node] == 0

    def absent(self) -> list[str]:
        """The nodes never heard from, or lost."""
        nodes = enumerate(zip(self.names, self.instances, strict=True))
        return [name for node, (name, instance) in nodes if not instance or node in self.lost]

    def tick(self, leniency: int = 1) -> tuple[frozenset[int], frozenset[int]]:
        """Count a step. The nodes that were lost with it, and those that came back."""
        before, silence, patience = self.lost, self._silence, self._patience
        self.lost = frozenset(
            [k for k, steps in enumerate(silence) if steps >= leniency * patience[k]]
        )
        self._silence = [steps + 1 for steps in silence]
        return self.lost - before, before - self.lost
