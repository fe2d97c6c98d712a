"""One run of one contender, and what is measured in it."""

import time
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from coalition_mpc.comparison.contenders import Contender
from coalition_mpc.comparison.plain_loop import closed_loop
from coalition_mpc.comparison.tracking import tracking_cost
from coalition_mpc.control.progress import watch
from coalition_mpc.errors import InfeasibleError, describe_exception
from coalition_mpc.model.system import System
from coalition_mpc.offline.simulation import simulate
from coalition_mpc.output.log import say
from coalition_mpc.output.recording import Recording
from coalition_mpc.partition import CENTRALIZED
from coalition_mpc.rigfile.schema import Rig
from coalition_mpc.rules.selection import GAME, choose_rule
from coalition_mpc.schemes.selection import build_system


@dataclass(frozen=True)
class Trial:
    """What to run."""

    rig: Rig
    contender: Contender
    seed: int
    steps: int
    shows_progress: bool = False


@dataclass(frozen=True)
class Figures:
    """Of a run that took all its steps. docs/comparing.md defines them."""

    tracking_cost: float
    links: float
    switches: int
    limit_violations: int
    steps_outside_guarantee: int | None
    seconds: float


Outcome = Figures | str
"""The figures, or the reason why there are none."""


def has_noise(system: System) -> bool:
    """Whether `simulation.seed` changes a run."""
    return system.rig.simulation.disturbance != "none" and bool(system.noise.any())


def run_trial(trial: Trial) -> Outcome:
    """Run it in this process."""
    settings = trial.rig.simulation.model_copy(update={"seed": trial.seed})
    run = _run_plain if trial.contender.kind == "plain" else _run_agents
    try:
        system = build_system(trial.rig.model_copy(update={"simulation": settings}))
        with watch(partial(_say_below_bar, trial)) if trial.shows_progress else nullcontext():
            return run(system, trial.contender, trial.steps)
    except InfeasibleError as error:
        return f"it cannot start: {error}"
    except (Exception, SystemExit) as error:  # noqa: BLE001  the row says it, and the rest go on
        return describe_exception(error)


def _say_below_bar(trial: Trial, text: str) -> None:
    say(f"\n{trial.contender.label}: {text}")


def _run_plain(system: System, contender: Contender, steps: int) -> Outcome:
    centralized, began = contender.partition == CENTRALIZED, time.process_time()
    states, inputs = closed_loop(system, steps, centralized)
    seconds = time.process_time() - began
    if len(states) < steps:
        return f"it diverged at step {len(states)}"
    return Figures(
        tracking_cost=tracking_cost(system, states, inputs),
        links=float(centralized and bool(system.links)),
        switches=0,
        limit_violations=sum(bool(system.beyond_limits(state).any()) for state in states),
        steps_outside_guarantee=None,
        seconds=seconds,
    )


def _run_agents(system: System, contender: Contender, steps: int) -> Outcome:
    rule = choose_rule(contender.fresh_rule(), system.rig) if contender.kind == "rule" else GAME
    began = time.process_time()
    recording = simulate(system, contender.partition, steps, rule=rule)
    seconds, summary = time.process_time() - began, recording.summary
    if summary.rule_failure is not None:
        return summary.rule_failure
    if summary.stopped is not None:
        return f"it stopped after {summary.steps} steps: {summary.stopped}"
    if has_noise(system) and (recording.commands.disturbance_box() < system.noise).any():
        return (
            "it starts only with less than the default disturbance, and so met less noise than the "
            "plain MPCs. Declare a `disturbance` that it can start with"
        )
    return Figures(
        tracking_cost=tracking_cost(system, recording.states.values, recording.inputs.values),
        links=_links_in_use(recording),
        switches=summary.switches,
        limit_violations=summary.limit_violations,
        steps_outside_guarantee=summary.steps_outside_guarantee,
        seconds=seconds,
    )


def _links_in_use(recording: Recording) -> float:
    """The share of the links whose two ends are in one coalition, as a mean over the steps."""
    if not recording.system.links:
        return 0.0
    one, other = np.array(recording.system.links).T
    shares = [(leaders[one] == leaders[other]).mean() for leaders in recording.leaders.values()]
    lengths = np.diff([*recording.leaders, recording.summary.steps])
    return float(np.average(shares, weights=lengths))
