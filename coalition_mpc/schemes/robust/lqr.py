"""The linear quadratic regulator, and predictions under a linear law."""

from typing import NamedTuple

import numpy as np

from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.progress import proceed, stage
from coalition_mpc.control.response import without_dust
from coalition_mpc.control.riccati import solve_riccati
from coalition_mpc.model.arrays import Floats, nearer_limit, spectral_radius

_STABLE = 1 - 1e-10
_LEAST_COSTS = (1e-9, 1e-6, 1e-3, 1.0)  # of an axis at its extent, against the greatest


class Regulator(NamedTuple):
    """The law u = K x that minimizes sum_j |x(j)|_Q^2 + |u(j)|_R^2, in the rig's units.

    Any other inputs cost sum_j |u(j) - K x(j)|_H^2 more.
    """

    gain: Floats
    """K = -H^-1 B' P A."""
    curvature: Floats
    """H = R + B' P B."""
    per_disturbance: Floats
    """-H^-1 B' P: the best input against a known change of the next state."""


def regulator(
    model: LocalModel, cost: Floats, scale: Floats, radius: float = 1.0
) -> Regulator | None:
    """The regulator for the blocks Q and R of `cost`, or None if no stable one is found.

    It is solved for the axes divided by `scale`, so that it does not depend on the rig's units.
    With a `radius`, the cost of step j is divided by radius^(2j), and all poles lie within it.
    """
    stage(model.name, "solving a Riccati equation")
    n, scaled = model.states, cost * np.outer(scale, scale)
    states, inputs, unit = scale[:n], scale[n:], scaled.max()
    a, b = model.A * states / states[:, None], model.B * inputs / states[:, None]
    a, b = a / radius, b / radius
    input_cost = scaled[n:, n:] / unit
    try:
        to_go = solve_riccati(a, b, scaled[:n, :n] / unit, input_cost)
        curvature = input_cost + b.T @ to_go @ b
        np.linalg.cholesky(curvature)
    except (np.linalg.LinAlgError, ValueError):  # no inputs, or weights many decades apart
        return None
    against = -np.linalg.solve(curvature, b.T @ to_go)
    if spectral_radius(a + b @ against @ a) >= _STABLE:
        return None
    against = against * inputs[:, None] / states / radius
    return Regulator(against @ model.A, unit * curvature / np.outer(inputs, inputs), against)


def optimal_regulator(model: LocalModel) -> Regulator | None:
    """The regulator for the rig's weights.

    Weights of 0 can hide a motion that does not die away. Every axis then gets a small one.
    """
    scale = nearer_limit(model.extent)
    least = np.diag((model.weights * scale**2).max() / scale**2)
    tried = (regulator(model, model.cost + share * least, scale) for share in (0.0, *_LEAST_COSTS))
    return next(filter(None, tried), None)


def free_response(model: LocalModel, gain: Floats, steps: int) -> Floats:
    """Psi_j = (I; K) (A + B K)^j for j = 0 ... `steps` - 1, of shape (steps, axes, states)."""
    power, n, axes = model.A + model.B @ gain, model.states, len(model.labels)
    rows, known = np.empty((steps * axes, n)), axes
    rows[:n], rows[n:axes] = np.eye(n), gain
    while count := min(known, len(rows) - known):
        proceed()
        np.matmul(rows[:count], power, out=rows[known : known + count])
        power, known = without_dust(power @ power), known + count
    return rows.reshape(steps, axes, -1)


def forced_response(free: Floats, on_inputs: Floats, on_states: Floats, steps: int) -> Floats:
    """The trajectory, flattened, per unit of a signal s(0) ... s(`steps` - 1).

    s(j) adds `on_inputs @ s(j)` to u(j), and `on_states @ s(j)` in all to x(j+1). `free` is Psi.
    """
    (rows, axes, n), size = free.shape, on_states.shape[1]
    impulse = np.concatenate([np.zeros((1, axes, size)), free[:-1] @ on_states])
    impulse[0, n:] = on_inputs
    matrix = np.zeros((rows, axes, steps, size))
    for j in range(steps):
        matrix[j:, :, j] = impulse[: rows - j]
    return matrix.reshape(rows * axes, steps * size)
