"""The one quadratic program of `scheme: robust`: the least change that brings values within bounds.

    minimize    |y|^2
    subject to  low <= values + M y <= high

Few of its many bounds ever matter, so the solver is given only those that have been passed.
That needs no factorization beforehand, and a new coalition is ready at once.
"""

import numpy as np

from coalition_mpc.control.effect import LinearMap
from coalition_mpc.control.few_bounds import PASSED, Bound, FewBounds
from coalition_mpc.control.solvers import TOLERANCE, make_solver
from coalition_mpc.model.arrays import Floats

_IMMOVABLE = 1e-9  # units for a unit of y
_NEW_BOUNDS = 40  # the most that are added at once


def least_change_soon(
    problem: FewBounds, values: Floats, bounds: Floats, guess: list[Bound], solver: str = "daqp"
) -> Floats | None:
    """`least_change` for a problem that comes again and again.

    `guess` becomes the active bounds, or empty. It changes the time taken, and only the rounding.
    """
    moved = problem.solve(values, bounds, guess) if solver == "daqp" else None
    if moved is None:
        return least_change(problem.effect, values, bounds, problem.unit, solver)
    return moved


def least_change(
    effect: LinearMap, values: Floats, bounds: Floats, unit: Floats, solver: str = "daqp"
) -> Floats | None:
    """`values + M y` for the least y, or None if no y keeps `bounds`, of shape (2, values).

    Each value may pass its bounds by `TOLERANCE` times its `unit`.
    """
    moved: Floats | None = values
    taken = np.zeros(0, dtype=np.intp)
    while moved is not None:
        excess = _excess(moved, bounds, unit)
        excess[taken] = 0.0
        passed = np.flatnonzero(excess > PASSED)
        if not len(passed):
            break
        taken = np.union1d(taken, passed[np.argsort(-excess[passed], kind="stable")[:_NEW_BOUNDS]])
        change = _solve(solver, effect.rows(taken), values[taken], bounds[:, taken], unit[taken])
        moved = None if change is None else values + effect.of(change)
    return moved


def _excess(values: Floats, bounds: Floats, unit: Floats) -> Floats:
    return np.asarray(np.maximum(bounds[0] - values, values - bounds[1]) / unit)


def _solve(
    solver: str, rows: Floats, values: Floats, bounds: Floats, unit: Floats
) -> Floats | None:
    """The least y for these rows of M. It is checked, so no solver is trusted."""
    sizes = np.linalg.norm(rows, axis=1)
    movable = sizes > _IMMOVABLE * unit
    if _excess(values, bounds, unit)[~movable].max(initial=0.0) > TOLERANCE:
        return None
    if not movable.any():
        return np.zeros(rows.shape[1])
    sizes = sizes[movable]
    directions, room = rows[movable] / sizes[:, None], (bounds - values)[:, movable] / sizes
    accuracy, basis = min(1.0, float((unit[movable] / sizes).min())), None
    if 2 * len(directions) <= rows.shape[1]:  # y is a sum of the rows, so solve in their span
        basis, triangle = np.linalg.qr(directions.T)
        directions = triangle.T
    for name, fine in ((solver, False), ("daqp", True)):
        found = make_solver(name, directions, accuracy, fine).solve(*np.ascontiguousarray(room))
        if found is not None:
            change = found if basis is None else basis @ found
            if _excess(values + rows @ change, bounds, unit).max() <= TOLERANCE:
                return change
    return None
