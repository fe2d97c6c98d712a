"""What can be told of a rig before it runs: its designs, margins and feasibility."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.arbiter.outlook import outlook
from coalition_mpc.agents.arbiter.rule_host import RuleHost
from coalition_mpc.agents.plant.agent import PlantAgent
from coalition_mpc.agents.plant.setpoints import Setpoints
from coalition_mpc.agents.plant.settings import RunSettings
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.coalitions import search
from coalition_mpc.coalitions.feasibility import Checker, Verdict
from coalition_mpc.coalitions.game import Game
from coalition_mpc.coalitions.start import start
from coalition_mpc.control.design import Design
from coalition_mpc.control.progress import task
from coalition_mpc.control.rig_target import RigTarget
from coalition_mpc.control.target import Goal
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.model.system import System
from coalition_mpc.offline.coasting import MOST_CARTS, coasting_range
from coalition_mpc.partition import Partition, format_partition
from coalition_mpc.rigfile.sizes import check_sizes
from coalition_mpc.schemes.selection import build_system
from coalition_mpc.schemes.store import ProgramStore


@task()
def inspect(system: System, fixed: Partition | None) -> dict[str, Any]:
    """The findings of `check`, for the `fixed` partition or for the one that a run starts with."""
    check_sizes(system.rig, format_partition(fixed, system.names) if fixed else "")
    checker = Checker(ProgramStore(system))
    model, first = checker.system, _first_state(system, fixed)
    state, goal = outlook(model, first)
    findings: dict[str, Any] = {"rig": system.rig.name, "scheme": system.rig.controller.scheme}
    findings |= {"partition": None, "designed": False, "feasible": False, "reason": ""}
    findings |= {"finest": None, "together": [], "coalitions": [], "spectral_radius": None}
    findings |= {"period": system.rig.period, "dependent_outputs": _dependent_outputs(model, goal)}
    verdict = start(checker, partial(RuleHost(Game(system)).opening, first), fixed, state, goal)
    findings["reason"] = verdict.reason
    findings |= _defaults(checker)
    with suppress(InfeasibleError):  # if that matters, it is the reason already
        base = search.base_partition(checker)
        findings |= {"finest": format_partition(base.partition, system.names), "designed": True}
        findings["together"] = list(base.reasons)
    is_shown = fixed or not verdict.failures
    return findings | _of_verdict(checker.store, verdict) if is_shown else findings


def _first_state(system: System, fixed: Partition | None) -> m.State:
    """What the plant of a simulated run first tells the arbiter."""
    held = format_partition(fixed, system.names) if fixed else ""
    plant = PlantAgent(system, Simulator(system), RunSettings(1, held))
    return next(message for message in plant.tick() if isinstance(message, m.State))


def _defaults(checker: Checker) -> dict[str, Any]:
    """The disturbance bounds that the rig file does not give, if the design uses any."""
    system, share = checker.store.system, checker.leeway.default_share
    if system.estimation_error is not None:  # its box is that of the estimate
        system = build_system(system.rig)
    shown = np.flatnonzero(system.is_default & checker.store.scheme.has_backup_plans)
    bounds = {system.state_labels[k]: share * float(system.disturbance[k]) for k in shown}
    return {"default_disturbance": bounds, "default_share": share}


def _dependent_outputs(model: ControlledSystem, goal: Goal) -> list[str]:
    """The outputs that the inputs cannot hold at any value, whatever the others' setpoints."""
    if not goal.tracked.any():
        return []
    size = model.state_scale[model.output_states]
    wanted = size * np.random.default_rng(0).uniform(0.5, 1, len(size))  # any uneven values do
    reached = RigTarget(model, goal.tracked).implied(wanted, 0 * goal.load)[model.output_states]
    missed = goal.tracked & (np.abs(reached - wanted) > 1e-3 * size)
    return [model.output_name(k) for k in np.flatnonzero(missed).tolist()]


def inspect_real_plant(system: System) -> dict[str, Any]:
    """What `check` adds for a real plant. A cart that can coast for ever has None."""
    coasting = None
    if len(system.names) <= MOST_CARTS:
        ranges = zip(system.names, coasting_range(system).T, strict=True)
        coasting = {
            cart: ends.tolist() if np.isfinite(ends).all() else None for cart, ends in ranges
        }
    return {"coasting": coasting, "moves": Setpoints(system).describe_moves(0)}


def _of_verdict(store: ProgramStore, verdict: Verdict) -> dict[str, Any]:
    system = store.controlled
    radius = store.scheme.spectral_radius(system, verdict.designs) if verdict.designed else None
    return {
        "partition": format_partition(verdict.partition, system.names),
        "designed": verdict.designed,
        "feasible": not verdict.failures,
        "coalitions": [_of_design(store, design) for design in verdict.designs],
        "spectral_radius": radius,
    }


def _of_design(store: ProgramStore, design: Design) -> dict[str, Any]:
    """A side without a limit is None."""
    programs, system = store.programs(design), store.controlled
    model, shares = programs.model, programs.shares()
    axes = system.axis_indices(design.members)

    def shown(box: Floats) -> list[list[float | None]]:
        pairs = system.declared_box(box, axes).T.tolist()
        return [[side if math.isfinite(side) else None for side in pair] for pair in pairs]

    limits, tightened = shown(model.limits), shown(design.primary.reshape(2, -1))
    return {
        "members": format_partition([design.members], system.names),
        "invariance_horizon": design.horizon,
        "purposes": list(shares),
        "axes": {
            label: {
                "limits": limits[k],
                "tightened": tightened[k],
                **{purpose: float(values[k]) for purpose, values in shares.items()},
            }
            for k, label in enumerate(model.labels)
        },
    }
