"""What can be told of a rig before it runs: its designs, margins and feasibility."""

from typing import Any

import numpy as np

from coalition_mpc.agents.plant.setpoints import Setpoints
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.coalitions import search
from coalition_mpc.coalitions.feasibility import Checker, Verdict
from coalition_mpc.coalitions.game import Game
from coalition_mpc.control.design import Design
from coalition_mpc.control.target import Goal
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.system import System
from coalition_mpc.offline.coasting import MOST_CARTS, coasting_range
from coalition_mpc.partition import Partition, format_partition
from coalition_mpc.schemes.store import ProgramStore


def inspect(system: System, fixed: Partition | None) -> dict[str, Any]:
    """The findings of `check`, for the `fixed` partition or for the one that a run starts with."""
    checker, state = Checker(ProgramStore(system)), Simulator(system).read().state
    setpoints, monitor = Setpoints(system, fixed), checker.store.scheme.monitor(system)
    setpoints.update(0)
    monitor.start(state)
    goal = Goal(setpoints.positions, setpoints.tracked, monitor.load)
    findings: dict[str, Any] = {"rig": system.rig.name, "scheme": system.rig.controller.scheme}
    findings |= {"partition": None, "designed": False, "feasible": False, "reason": ""}
    findings |= {"finest": None, "together": [], "coalitions": [], "spectral_radius": None}
    findings["period"] = system.rig.period
    verdict = search.fixed_start(checker, fixed, state, goal) if fixed else None
    try:
        base = search.base_partition(checker)
        findings |= {
            "finest": format_partition(base.partition, system.names),
            "together": list(base.reasons),
        }
        findings["designed"] = True
        if verdict is None:
            verdict = search.find_start(
                checker, Game(system), base.partition, state, goal, monitor.activity
            )
    except InfeasibleError as error:
        findings["reason"] = str(error)
    return findings | _of_verdict(checker.store, verdict) if verdict else findings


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
    system = store.system
    radius = store.scheme.spectral_radius(system, verdict.designs) if verdict.designed else None
    return {
        "partition": format_partition(verdict.partition, system.names),
        "designed": verdict.designed,
        "feasible": not verdict.failures,
        "reason": verdict.reason,
        "coalitions": [_of_design(store, design) for design in verdict.designs],
        "spectral_radius": radius,
    }


def _of_design(store: ProgramStore, design: Design) -> dict[str, Any]:
    programs, tightened = store.programs(design), design.primary.reshape(2, -1)
    model, shares = programs.model, programs.shares()
    return {
        "members": format_partition([design.members], store.system.names),
        "invariance_horizon": design.horizon,
        "purposes": list(shares),
        "axes": {
            label: {
                "limits": model.limits[:, k].tolist(),
                "tightened": tightened[:, k].tolist(),
                **{purpose: float(values[k]) for purpose, values in shares.items()},
            }
            for k, label in enumerate(model.labels)
        },
    }
