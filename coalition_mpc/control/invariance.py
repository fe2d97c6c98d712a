"""The design program: optimized robust control invariance (the paper's appendix A.1).

Gains M_0 ... M_{h-1} give the error's response to a disturbance:

    D_0 = I,    D_{l+1} = A D_l + B M_l

If D_h = 0, the error stays in sum_l D_l W and its input in sum_l M_l W, for disturbances in W.
The linear programs here choose gains that make those sets small. They work in scaled units.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.progress import patiently, stage
from coalition_mpc.errors import CoalitionError
from coalition_mpc.model.arrays import Floats, nearer_limit

Objective = Literal["scale factors", "per axis"]

HORIZONS = (5, 10, 20, 40, 80)
"""The horizons h that are tried in turn, if the rig file gives none."""

_INFEASIBLE = 2  # linprog's status
_METHODS = ("highs-ds", "highs-ipm")
_LARGE_PROGRAM = 1500  # from this size on the simplex method often breaks down, so it comes second
_QUICK_PROGRAM = 2000  # variables
_NEGLIGIBLE = 1e-7  # smaller entries upset the solver; `_deadbeat_gains` restores their effect
_LARGEST_SHARE = 0.99
_LARGEST_ROOM = 1e3  # extents; a farther limit would upset the solver
_SMALLEST_WIDTH = 1e-6  # a direction without width would leave its gains arbitrary


class SolverError(CoalitionError):
    """The solver failed. A design may still exist."""


@dataclass(frozen=True, eq=False)
class Zonotope:
    """The set of all `generators @ w` with `w` in `box`. The box contains 0."""

    generators: Floats
    box: Floats


def can_settle(model: LocalModel, horizon: int) -> bool:
    """Whether gains with D_h = 0 exist, for h = `horizon`."""
    stage(model.name, f"trying to settle in {horizon} steps")
    a, b = model.scaled_dynamics()
    return _deadbeat_gains(a, b, np.zeros((horizon, b.shape[1], len(a)))) is not None


def columnwise_gains(model: LocalModel, horizon: int) -> Floats:
    """The gains M, of shape (horizon, inputs, states), from one program for each state.

    The program for column k is

        minimize    sum_l sum_a |Phi_l[a, k]| / limit_a
        subject to  D_h = 0

    where limit_a is the distance from 0 to the nearer limit of axis a. If W is a symmetric box, of
    any size, these gains minimize the sum of the axes' shares. The programs are small, so this is
    quick even where `optimal_gains` takes minutes. The paper has no such step.
    """
    a, b = model.scaled_dynamics()
    n, scale = model.states, model.scale
    constraints = _response_constraints(a, b, horizon)
    rows = sparse.hstack([constraints, -constraints], format="csc")  # positive and negative parts
    cost = np.tile(scale / nearer_limit(model.extent), 2 * horizon)
    columns = []
    for k, start in enumerate(np.eye(n, rows.shape[0]), 1):
        stage(model.name, f"solving linear program {k} of {n}, for {horizon} steps")
        solution = _solve({"c": cost, "A_eq": rows, "b_eq": start}, _METHODS)
        if solution is None:
            raise SolverError("HiGHS found no way to settle, although there is one")
        columns.append(np.subtract(*solution.reshape(2, horizon, -1)))
    return _gains_from(model, np.stack(columns, axis=-1))


def program_size(model: LocalModel, disturbance: Zonotope, horizon: int) -> int:
    """The number of absolute values in the program of `optimal_gains`."""
    return horizon * len(model.scale) * len(disturbance.generators.T)


def optimal_gains(
    model: LocalModel, disturbance: Zonotope, horizon: int, objective: Objective
) -> Floats | None:
    """The gains M, of shape (horizon, inputs, states), that solve the design program.

        minimize    eta + theta               if `objective` is "scale factors"
                    max_a s_a + mean_a s_a    if it is "per axis"
        subject to  D_h = 0
                    sum_l Phi_l W lies within s_a times the limits, on each axis a
                    0 <= s_a <= 0.99

    eta is the largest share s_a of a state, and theta that of an input. The first objective is the
    paper's, with q_eta = q_theta = 1. Returns None if the program is infeasible.
    """
    a, b = model.scaled_dynamics()
    n, scale = model.states, model.scale
    generators = disturbance.generators / scale[:n, None]
    size = np.abs(generators).max(axis=0)
    kept = size > 0
    generators = generators[:, kept] / size[kept]
    extents = np.maximum(np.abs(disturbance.box[:, kept]) * size[kept], _SMALLEST_WIDTH)
    room = np.minimum(np.abs(model.limits) / scale, _LARGEST_ROOM)
    stage(model.name, f"solving the design program for {horizon} steps")
    program = _program(a, b, generators, extents, room, horizon, objective)
    large = program_size(model, disturbance, horizon) > _LARGE_PROGRAM
    methods = _METHODS[::-1] if large else _METHODS
    # With a share for each axis, the simplex method can labour for half a minute and then fail.
    solution = _solve(program, _METHODS[1:] if objective == "per axis" else methods)
    if solution is None:
        return None
    return _gains_from(model, solution[: horizon * len(scale) * n].reshape(horizon, len(scale), n))


def _solve(program: dict[str, Any], methods: tuple[str, ...]) -> Floats | None:
    """The solution, or None if the program is infeasible. If a method fails, try the next."""
    for method in methods:
        solve = partial(linprog, **program, method=method)
        result = patiently(solve) if np.size(program["c"]) > _QUICK_PROGRAM else solve()
        if result.success or result.status == _INFEASIBLE:
            return np.asarray(result.x) if result.success else None
    raise SolverError(f"HiGHS failed on the design program: {result.message}")


def _gains_from(model: LocalModel, terms: Floats) -> Floats:
    """The gains in the rig's units, from the scaled Phi_l that a solver found."""
    n, scale = model.states, model.scale
    gains = _deadbeat_gains(*model.scaled_dynamics(), terms[:, n:])
    if gains is None:
        raise SolverError("HiGHS gave gains that do not settle")
    return np.asarray(gains * scale[n:, None] / scale[:n])


def _response_constraints(a: Floats, b: Floats, horizon: int) -> sparse.spmatrix:
    """The rows of D_0 = start, D_{l+1} = A D_l + B M_l and D_h = 0, for one column of Phi."""
    step = np.hstack([a, b])
    step[np.abs(step) < _NEGLIGIBLE] = 0.0
    now = sparse.kron(sparse.eye(horizon + 1, horizon), np.eye(*step.shape), format="csr")
    rows = now - sparse.kron(sparse.eye(horizon + 1, horizon, k=-1), step, format="csr")
    rows.eliminate_zeros()
    return rows


def _program(
    a: Floats,
    b: Floats,
    generators: Floats,
    extents: Floats,
    limits: Floats,
    horizon: int,
    objective: Objective,
) -> dict[str, object]:
    """The program of `optimal_gains`, as the arguments of `linprog`.

    With G = `generators`, it writes Phi_l G = P_l - N_l, where P_l, N_l >= 0. The margin is then

        above 0:  sum_l (P_l extents[1] + N_l extents[0]) <= s * limits[1]
        below 0:  sum_l (P_l extents[0] + N_l extents[1]) <= s * limits[0]

    `extents` and `limits` are distances from 0. The variables are Phi, P, N, the shares s, and the
    largest share in each group of axes.
    """
    n, axes = len(a), limits.shape[1]
    eye, kron = sparse.identity, sparse.kron
    terms, products = horizon * axes * n, horizon * axes * generators.shape[1]
    is_state = np.arange(axes) < n
    if objective == "scale factors":
        groups = np.array([is_state, ~is_state])
    else:
        groups = np.ones((1, axes), dtype=bool)

    dynamics = kron(_response_constraints(a, b, horizon), eye(n))
    start = np.zeros(dynamics.shape[0] + products)
    start[: n * n] = np.eye(n).ravel()

    def total(widths: Floats) -> sparse.spmatrix:
        return kron(np.ones((1, horizon)), kron(eye(axes), widths[None]))

    below, above = total(extents[0]), total(extents[1])
    membership = sparse.csr_array(groups.T.astype(float))
    rows = sparse.bmat(
        [
            [dynamics, None, None, None, None],
            [kron(eye(horizon * axes), generators.T), -eye(products), eye(products), None, None],
            [None, above, below, -sparse.diags(limits[1]), None],
            [None, below, above, -sparse.diags(limits[0]), None],
            [None, None, None, eye(axes), -membership],
        ],
        format="csr",
    )
    rows.eliminate_zeros()
    cost = np.zeros(rows.shape[1])
    cost[-len(groups) :] = 1.0
    if objective == "per axis":
        cost[-len(groups) - axes : -len(groups)] = 1.0 / axes
    bounds = np.tile([0.0, np.inf], (len(cost), 1))
    bounds[:terms, 0] = -np.inf
    bounds[-len(groups) :, 1] = _LARGEST_SHARE
    return {
        "c": cost,
        "A_eq": rows[: len(start)],
        "b_eq": start,
        "A_ub": rows[len(start) :],
        "b_ub": np.zeros(3 * axes),
        "bounds": bounds,
    }


def _deadbeat_gains(a: Floats, b: Floats, gains: Floats) -> Floats | None:
    """The nearest gains, in least squares, with D_h = 0. None if there are none.

        D_h = A^h + sum_l A^(h-1-l) B M_l = 0

    A solver meets this only to its tolerance; the guarantee needs it exactly.
    """
    power, columns = np.eye(len(a)), list[Floats]()
    for _ in gains:
        columns.insert(0, power @ b)
        power = a @ power
    controllability, stacked = np.hstack(columns), gains.reshape(-1, len(a))
    if controllability.size:
        stacked = (
            stacked
            - np.linalg.lstsq(controllability, power + controllability @ stacked, rcond=1e-11)[0]
        )
    exact = np.abs(power + controllability @ stacked).max() < 1e-9
    return stacked.reshape(gains.shape) if exact else None
