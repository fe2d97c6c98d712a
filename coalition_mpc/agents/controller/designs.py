"""The designs that a controller keeps ready: the one in force, and the one on offer."""

from collections.abc import Sequence
from functools import partial

from coalition_mpc.agents.controller.leader import Leader
from coalition_mpc.agents.job_runner import Job, JobRunner
from coalition_mpc.control.design import Design
from coalition_mpc.schemes.store import ProgramStore


class PreparedDesigns:
    """Factorizes each new design as a job, so that this never holds up a command."""

    def __init__(self, store: ProgramStore, run_job: JobRunner) -> None:
        self._store, self._run_job = store, run_job
        self._building: dict[int, Job[Leader]] = {}
        self.leaders: dict[int, Leader] = {}
        """By the design's id."""

    def has(self, design: int) -> bool:
        """Whether the design with this id is ready, or being made ready."""
        return design in self.leaders or design in self._building

    def update(self, wanted: tuple[int, ...], new: Sequence[Design]) -> bool:
        """Keep the designs that are `wanted`, and no others. Return False if all was in place."""
        if not (new or self._building) and tuple(self.leaders) == wanted:
            return False
        for design in new:
            if not self.has(design.id):
                self._building[design.id] = self._run_job(partial(self._build, design))
        for key, job in list(self._building.items()):
            if job.done():
                del self._building[key]
                self.leaders[key] = job.result()
        self.leaders = {key: self.leaders[key] for key in wanted if key in self.leaders}
        return True

    def _build(self, design: Design) -> Leader:
        return Leader(self._store, design)
