"""Simulated and recorded runs, as arrays."""

import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.api.arguments import as_rig, as_text
from coalition_mpc.api.files import write_file
from coalition_mpc.api.plans import PlanCollector
from coalition_mpc.api.records import Event, Verdict, event_of, verdict_of
from coalition_mpc.api.run_report import RunReport
from coalition_mpc.backends.kinds import system_for
from coalition_mpc.backends.plugin.protocol import Plant
from coalition_mpc.errors import CoalitionError, InputError
from coalition_mpc.model.arrays import Floats, Ints
from coalition_mpc.model.public import Plan
from coalition_mpc.offline import simulation
from coalition_mpc.output.folder import user_path
from coalition_mpc.output.recording import Recording
from coalition_mpc.partition import canonical_partition, format_partition, from_labels
from coalition_mpc.rigfile.schema import Rig
from coalition_mpc.rigfile.values import parse_count, parse_flag
from coalition_mpc.rules.answers import Rule
from coalition_mpc.rules.selection import choose_rule


@dataclass(frozen=True, eq=False)
class Run:
    """A run as arrays, with a row per step. A notebook shows its report.

    Row k is step k, unless a bag lacks steps or holds a stop. Then divide `time` by the period.
    """

    rig: Rig
    """The rig that was run."""
    time: Floats
    """Shape (steps,), s."""
    states: Floats
    """Shape (steps, states)."""
    inputs: Floats
    """Shape (steps, inputs), as applied. A cart without a motor has no column."""
    state_labels: tuple[str, ...]
    """The columns of `states`, such as `cart1.position`."""
    input_labels: tuple[str, ...]
    """The columns of `inputs`, such as `cart1.input`."""
    partitions: tuple[str, ...]
    """The partition in force at each step."""
    summary: dict[str, Any]
    """The content of `summary.json`."""
    _: KW_ONLY
    plans: Mapping[str, Mapping[int, Plan]] = field(default_factory=dict)
    """`plans[name][step]` is that subsystem's `Plan` from that step on, if it has published one."""
    opinions: Mapping[str, tuple[tuple[str, ...] | None, ...]] = field(default_factory=dict)
    """`opinions[name][row]` names its partners. None without an opinion: in a fixed partition."""
    verdicts: tuple[Verdict, ...] = ()
    """Each `Verdict` of the arbiter, in the order of the steps."""
    events: tuple[Event, ...] = ()
    """Each `Event`, in the order of the steps."""
    _report: RunReport | None = None

    def save_report(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the page that `coalition-mpc report` writes.

        An existing file is an error, unless `overwrite` is true.
        """
        if self._report is None:
            raise InputError("this Run has no report: only simulate and read_bag give it one")
        write_file(path, self._report.page(), overwrite)

    def __repr__(self) -> str:
        sizes = f"states={len(self.state_labels)}, inputs={len(self.input_labels)}"
        return f"<Run of {self.rig.name!r}: steps={len(self.time)}, {sizes}>"

    def _repr_html_(self) -> str | None:
        """What a notebook shows. With None, it shows the `repr`."""
        return None if self._report is None else self._report.frame(repr(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release has no plans and no opinions."""
        vars(self).update({"plans": {}, "opinions": {}} | state)


def simulate(
    rig: Rig,
    *,
    partition: str | None = None,
    steps: int | None = None,
    rule: Rule | type | str | None = None,
    plant: Plant | type | str | None = None,
) -> Run:
    """Run the closed loop in this process, as `coalition-mpc simulate` does.

    `partition` holds that partition fixed. `steps` replaces the rig's `simulation.steps`. `rule`
    and `plant` are a `Rule` and a simulated `Plant`, or name them. There is a `RuntimeWarning` if
    the rule fails, or if a run with your plant stops.
    """
    fixed = canonical_partition(as_text(partition or "", "partition"), as_rig(rig).names)
    count = None if steps is None else parse_count(steps, "steps", least=1)
    chosen, own = choose_rule(rule, rig, fixed), simulation.simulated_plant(plant)
    system = system_for(rig, own.label if own else "sim")
    plans = PlanCollector(system)
    recording = simulation.simulate(system, fixed, count, plans.add, rule=chosen, plant=own)
    if failures := [event.text for event in recording.events if event.kind == m.FAILURE]:
        raise CoalitionError(failures[0])
    summary = recording.summary
    if summary.rule_failure:
        warnings.warn(summary.rule_failure, RuntimeWarning, stacklevel=2)
    if own and summary.stopped:
        warnings.warn(f"the run stopped: {summary.stopped}", RuntimeWarning, stacklevel=2)
    return _as_run(recording, plans.by_name())


def read_bag(bag: str | Path, *, plans: bool = True) -> Run:
    """Read a recorded run, given its output folder, its bag folder or one file of the bag.

    Plans take most of a `Run`'s memory. With `plans=False`, its `plans` is empty.
    """
    from coalition_mpc.bags.reader import open_bag
    from coalition_mpc.output.from_bag import recording_of

    keeps_plans = parse_flag(plans, "plans")
    opened = open_bag(user_path(as_text(bag, "bag")))
    if not keeps_plans:
        return _as_run(recording_of(opened), {})
    collector = PlanCollector(opened.system)
    recording = recording_of(opened, collector.add)
    return _as_run(recording, collector.by_name())


def _as_run(recording: Recording, plans: Mapping[str, Mapping[int, Plan]]) -> Run:
    system, steps = recording.system, recording.steps.values
    spelt = [
        format_partition(from_labels(led.tolist()), system.names)
        for led in recording.leaders.values()
    ]
    in_force = np.searchsorted(list(recording.leaders), steps, side="right") - 1
    return Run(
        rig=system.rig,
        time=np.round(steps * system.rig.period, 12),
        states=np.array(recording.states.values),
        inputs=np.array(recording.inputs.values),
        state_labels=system.state_labels,
        input_labels=system.input_labels,
        partitions=tuple(spelt[k] for k in in_force),
        summary=recording.summary.as_dict(),
        plans=plans,
        opinions={
            name: _opinion_per_row(changes, steps)
            for name, changes in zip(system.names, recording.opinions, strict=True)
        },
        verdicts=tuple(map(verdict_of, recording.decisions)),
        events=tuple(map(event_of, recording.events)),
        _report=RunReport(recording),
    )


def _opinion_per_row(
    changes: dict[int, tuple[str, ...]], steps: Ints
) -> tuple[tuple[str, ...] | None, ...]:
    held = [None, *changes.values()]
    return tuple(held[k] for k in np.searchsorted(list(changes), steps, side="right").tolist())
