"""What can be told of a rig before it runs: its designs, margins and feasibility."""

from typing import Any

import numpy as np

from coalition_mpc.agents.plant.setpoints import Setpoints
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.coalitions import search
from coalition_mpc.coalitions.feasibility import Checker, Verdict
from coalition_mpc.coalitions.game import Game
from coalition_mpc.control.design import Design
from coalition_mpc.control.local_model import local_model, responses
from coalition_mpc.control.target import Goal
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.system import System
from coalition_mpc.offline.coasting import MOST_CARTS, coasting_range
from coalition_mpc.partition import Partition, format_partition
from coalition_mpc.schemes.store import ProgramStore

_LARGEST_EIGENPROBLEM = 600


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
    return findings | _of_verdict(system, verdict) if verdict else findings


def inspect_real_plant(system: System) -> dict[str, Any]:
    """What `check` adds for a real plant. A cart that can coast for ever has None."""
    coasting = None
    if len(system.names) <= MOST_CARTS:
        ranges = zip(system.names, coasting_range(system).T, strict=True)
        coasting = {
            cart: ends.tolist() if np.isfinite(ends).all() else None for cart, ends in ranges
        }
    return {"coasting": coasting, "moves": Setpoints(system).describe_moves(0)}


def _of_verdict(system: System, verdict: Verdict) -> dict[str, Any]:
    return {
        "partition": format_partition(verdict.partition, system.names),
        "designed": verdict.designed,
        "feasible": not verdict.failures,
        "reason": verdict.reason,
        "coalitions": [_of_design(system, design) for design in verdict.designs],
        "spectral_radius": spectral_radius(system, verdict.designs) if verdict.designed else None,
    }


def _of_design(system: System, design: Design) -> dict[str, Any]:
    model = local_model(system, design.members)
    primary, secondary = design.primary.reshape(2, -1), design.secondary.reshape(2, -1)
    alpha, beta = (primary / model.limits).min(axis=0), (secondary / model.limits).max(axis=0)
    return {
        "members": format_partition([design.members], system.names),
        "invariance_horizon": design.horizon,
        "axes": {
            label: {
                "limits": model.limits[:, k].tolist(),
                "tightened": primary[:, k].tolist(),
                "primary": float(alpha[k]),
                "secondary": float(beta[k]) + 0.0,
                "invariance": max(0.0, float(1 - alpha[k] - beta[k])),
            }
            for k, label in enumerate(model.labels)
        },
    }


def spectral_radius(system: System, designs: tuple[Design, ...]) -> float | None:
    """Of the unplanned error with all invariance laws at work; None for a large rig.

    Below 1, they stabilize the coupled plant together (the paper's decentralized stabilizability).
    """
    n, horizon = len(system.initial), max(design.horizon for design in designs)
    if n * horizon > _LARGEST_EIGENPROBLEM:
        return None
    errors, inputs = np.zeros((horizon, n, n)), np.zeros((horizon, system.B.shape[1], n))
    stray, cross = system.A.toarray(), system.B.toarray()
    for design in designs:
        model = local_model(system, design.members)
        x, u = model.state_indices, model.input_indices
        terms = responses(model, design.gains.reshape(design.horizon, -1, model.states))
        for lag, term in enumerate(terms):
            errors[lag][np.ix_(x, x)], inputs[lag][np.ix_(u, x)] = term[: len(x)], term[len(x) :]
        stray[np.ix_(x, x)], cross[np.ix_(x, u)] = 0.0, 0.0
    # The newest disturbance is what the other coalitions' errors and inputs put in.
    companion = np.eye(n * horizon, k=-n)
    companion[:n] = np.hstack(list(stray @ errors + cross @ inputs))
    return float(np.abs(np.linalg.eigvals(companion)).max())
