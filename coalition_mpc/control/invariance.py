"""The design program: optimized robust control invariance (the paper's appendix A)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.errors import CoalitionError
from coalition_mpc.model.arrays import Floats

Objective = Literal["scale factors", "per axis"]

_INFEASIBLE = 2  # linprog's status
_METHODS = ("highs-ds", "highs-ipm")
_LARGE = 1500  # from this size on the simplex method often breaks down, so it comes second
_NEGLIGIBLE = 1e-7  # far couplings only upset the solver; `_settled` puts their effect back
_LARGEST_SHARE = 0.99
_THINNEST = 1e-6  # a direction without width would leave its gains arbitrary


class SolverError(CoalitionError):
    """The solver broke down, which says nothing about whether a design exists."""


@dataclass(frozen=True, eq=False)
class Zonotope:
    """The set `generators @ w` for `w` in `box`, of shape (2, generators), which holds 0."""

    generators: Floats
    box: Floats


def can_settle(model: LocalModel, horizon: int) -> bool:
    """Whether the inputs can take any error to zero in `horizon` steps."""
    a, b = model.scaled_dynamics()
    return _settled(a, b, np.zeros((horizon, b.shape[1], len(a)))) is not None


def columnwise_gains(model: LocalModel, horizon: int) -> Floats:
    """The gains M that take the least share of the limits, summed over the axes.

    For disturbances in a box, that program falls apart into a small one for each state, whatever
    the box's size. So it stays quick for coalitions on which the whole program takes minutes.
    """
    a, b = model.scaled_dynamics()
    n, scale = model.states, model.scale
    settling = _settling(a, b, horizon)
    rows = sparse.hstack([settling, -settling], format="csc")  # positive and negative parts
    cost = np.tile(scale / np.abs(model.limits).min(axis=0), 2 * horizon)
    columns = []
    for start in np.eye(n, rows.shape[0]):
        solution = _solve({"c": cost, "A_eq": rows, "b_eq": start}, _METHODS)
        if solution is None:
            raise SolverError("HiGHS found no way to settle, although there is one")
        columns.append(np.subtract(*solution.reshape(2, horizon, -1)))
    return _exact(model, np.stack(columns, axis=-1))


def program_size(model: LocalModel, disturbance: Zonotope, horizon: int) -> int:
    """The number of absolute values in the program of `optimal_gains`."""
    return horizon * len(model.scale) * len(disturbance.generators.T)


def optimal_gains(
    model: LocalModel, disturbance: Zonotope, horizon: int, objective: Objective
) -> Floats | None:
    """The gains M, of shape (horizon, inputs, states), that take the least share of the limits.

    `scale factors` is the paper's cost: the states' share plus the inputs'. `per axis` is the
    largest share of any axis plus the mean share. None if the limits do not suffice.
    """
    a, b = model.scaled_dynamics()
    n, scale = model.states, model.scale
    generators = disturbance.generators / scale[:n, None]
    size = np.abs(generators).max(axis=0)
    kept = size > 0
    generators = generators[:, kept] / size[kept]
    reach = np.maximum(np.abs(disturbance.box[:, kept]) * size[kept], _THINNEST)
    program = _program(a, b, generators, reach, np.abs(model.limits) / scale, horizon, objective)
    large = program_size(model, disturbance, horizon) > _LARGE
    solution = _solve(program, _METHODS[::-1] if large else _METHODS)
    if solution is None:
        return None
    return _exact(model, solution[: horizon * len(scale) * n].reshape(horizon, len(scale), n))


def _solve(program: dict[str, object], methods: tuple[str, ...]) -> Floats | None:
    """The solution, or None if there is none. A method that breaks down yields to the next."""
    for method in methods:
        result = linprog(**program, method=method)
        if result.success or result.status == _INFEASIBLE:
            return np.asarray(result.x) if result.success else None
    raise SolverError(f"HiGHS failed on the design program: {result.message}")


def _exact(model: LocalModel, terms: Floats) -> Floats:
    """The gains in the rig's units, from a solver's scaled responses."""
    n, scale = model.states, model.scale
    gains = _settled(*model.scaled_dynamics(), terms[:, n:])
    if gains is None:
        raise SolverError("HiGHS gave gains that do not settle")
    return np.asarray(gains * scale[n:, None] / scale[:n])


def _settling(a: Floats, b: Floats, horizon: int) -> sparse.spmatrix:
    """The rows of `D[0] = start`, `D[l + 1] = A D[l] + B M[l]` and `D[h] = 0`, for one column."""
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
    reach: Floats,
    room: Floats,
    horizon: int,
    objective: Objective,
) -> dict[str, object]:
    """The arguments of `linprog`.

    The variables are the responses (D and M), the positive and the negative parts of their
    products with the generators, each axis's share of its limits, and the groups' largest shares.
    """
    n, axes = len(a), room.shape[1]
    eye, kron = sparse.identity, sparse.kron
    terms, products = horizon * axes * n, horizon * axes * generators.shape[1]
    is_state = np.arange(axes) < n
    groups = np.array([is_state, ~is_state] if objective == "scale factors" else [is_state | True])

    dynamics = kron(_settling(a, b, horizon), eye(n))
    start = np.zeros(dynamics.shape[0] + products)
    start[: n * n] = np.eye(n).ravel()

    def total(widths: Floats) -> sparse.spmatrix:
        return kron(np.ones((1, horizon)), kron(eye(axes), widths[None]))

    below, above = total(reach[0]), total(reach[1])
    membership = sparse.csr_array(groups.T.astype(float))
    rows = sparse.bmat(
        [
            [dynamics, None, None, None, None],
            [kron(eye(horizon * axes), generators.T), -eye(products), eye(products), None, None],
            [None, above, below, -sparse.diags(room[1]), None],
            [None, below, above, -sparse.diags(room[0]), None],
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


def _settled(a: Floats, b: Floats, gains: Floats) -> Floats | None:
    """The nearest gains that leave no error after their last step, or None if there are none.

    The solver meets that equality only to its tolerance, and the guarantee needs it exactly.
    """
    power, columns = np.eye(len(a)), list[Floats]()
    for _ in gains:
        columns.insert(0, power @ b)
        power = a @ power
    effect, stacked = np.hstack(columns), gains.reshape(-1, len(a))
    if effect.size:
        stacked = stacked - np.linalg.lstsq(effect, power + effect @ stacked, rcond=1e-11)[0]
    exact = np.abs(power + effect @ stacked).max() < 1e-9
    return stacked.reshape(gains.shape) if exact else None
