"""The partners that each subsystem wanted, over time."""

from coalition_mpc.agents import messages as m
from coalition_mpc.model.system import System


class OpinionHistory:
    """Keeps only the opinions that differ from the subsystem's previous one."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.malformed = 0
        self.changes: list[dict[int, tuple[str, ...]]] = [{} for _ in system.names]
        """Per subsystem: its partners, by the steps at which they change."""
        self._latest: dict[int, m.Opinion] = {}

    def add(self, opinion: m.Opinion) -> None:
        """Store an opinion, unless one of that step or of a later step came before it."""
        i = self._system.index.get(opinion.subsystem)
        if i is None:
            self.malformed += 1
            return
        latest = self._latest.get(i)
        if opinion.step > (-1 if latest is None else latest.step):
            if latest is None or opinion.partners != latest.partners:
                self.changes[i][opinion.step] = opinion.partners
            self._latest[i] = opinion
