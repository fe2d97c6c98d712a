"""A comparison, from its checked arguments to its rows."""

from collections.abc import Iterator

from joblib import cpu_count
from tqdm import tqdm

from coalition_mpc.comparison.contenders import REFERENCE, choose_contenders
from coalition_mpc.comparison.rows import Row, make_row
from coalition_mpc.comparison.trial import Outcome, Trial, has_noise
from coalition_mpc.comparison.workers import run_trials
from coalition_mpc.rigfile.schema import Rig
from coalition_mpc.rigfile.values import parse_count
from coalition_mpc.schemes.selection import build_system


class Study:
    """Raises `InputError` for a bad argument before anything runs. None asks for a default."""

    def __init__(
        self,
        rig: Rig,
        *,
        rules: object,
        partitions: object,
        seeds: object,
        steps: object,
        workers: object,
    ) -> None:
        self._rig, self._has_noise = rig, has_noise(build_system(rig))
        count, first = parse_count(seeds, "seeds", least=1), rig.simulation.seed
        self._seeds = range(first, first + (count if self._has_noise else 1))
        self._steps = parse_count(rig.simulation.steps if steps is None else steps, "steps", 1)
        self._workers = parse_count(cpu_count() if workers is None else workers, "workers", 1)
        self._contenders = choose_contenders(rig, partitions, rules)

    def run(self, progress: bool) -> list[Row]:
        """A row for each contender. `progress` shows a bar on the standard error."""
        outcomes: dict[str, dict[int, Outcome]] = {c.label: {} for c in self._contenders}
        total = len(self._contenders) * len(self._seeds)
        with tqdm(total=total, unit="run", smoothing=0, disable=not progress) as bar:

            def trials() -> Iterator[Trial]:
                for seed in self._seeds:
                    for contender in reversed(self._contenders):  # the slowest first
                        if any(isinstance(o, str) for o in outcomes[contender.label].values()):
                            bar.update()
                        else:
                            yield Trial(self._rig, contender, seed, self._steps, progress)

            def note(trial: Trial, outcome: Outcome) -> None:
                outcomes[trial.contender.label][trial.seed] = outcome
                bar.update()

            run_trials(trials(), min(self._workers, total), note)
        return [make_row(c, outcomes[c.label], outcomes[REFERENCE.label]) for c in self._contenders]

    def describe(self) -> str:
        """What is run, in a sentence or two."""
        start, seeds = f"{self._rig.name}, {self._steps} steps", self._seeds
        if not self._has_noise:
            return f"{start}. The rig has no noise, so every seed is the same run: each ran once."
        if len(seeds) == 1:
            return f"{start}, seed {seeds[0]}."
        return f"{start}. Each figure is the mean over the seeds {seeds[0]} to {seeds[-1]}."
