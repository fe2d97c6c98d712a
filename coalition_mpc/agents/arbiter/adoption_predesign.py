"""Designs adoptions while the arbiter is idle, since a cart's last plan may not outlast one."""

from collections import Counter
from functools import partial

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.arbiter.proposals import Proposals
from coalition_mpc.agents.job_runner import Job, JobRunner, run_now
from coalition_mpc.model.system import System

_LONG_ENOUGH = 1.5  # s on a last plan, in which a design can be left until it is needed


class AdoptionPredesign:
    """After each switch, goes through the subsystems that are alone in their coalitions."""

    def __init__(self, system: System, run_job: JobRunner) -> None:
        rig, self._run_job = system.rig, run_job
        self.is_needed = (
            run_job is not run_now and rig.safety.max_late_steps * rig.period < _LONG_ENOUGH
        )
        self._epoch = 0
        self._waiting: list[int] = []
        self._job: Job[None] | None = None

    def work(self, proposals: Proposals, state: m.State) -> None:
        """Start at most one design, so that a real proposal never waits for more."""
        if not self.is_needed or (self._job is not None and not self._job.done()):
            return
        finished, self._job = self._job, None
        if finished is not None:
            finished.result()  # raises what the job raised
        if state.epoch != self._epoch:
            self._epoch, sizes = state.epoch, Counter(state.leaders.tolist())
            self._waiting = [leader for leader, size in sizes.items() if size == 1]
        if self._waiting:
            self._job = self._run_job(
                partial(proposals.predesign_adoption, state, self._waiting.pop())
            )
