"""The finite-horizon problem behind the primary, the secondary and the softened MPC."""

import numpy as np
from scipy.linalg import solve_discrete_are

from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.solvers import Solver, make_solver
from coalition_mpc.model.arrays import Floats, Ints

TOLERANCE = 2e-8
"""How far a solution may pass a bound, as a share of half the axis's range."""
_EXACT = 1e-10  # the same for the unconstrained solution, which must not pass for a solver's
# Per unit of an axis's scale, squared against a stage cost of 1. Much higher, and healthy carts
# would be flung about for the little that their springs can do for one in trouble.
_SLACK_PRICE = 50.0
_FAR = 1e6


class Condensed:
    """Every trajectory of a coalition's model, as `best @ given + freedom @ y`.

    A trajectory has shape (horizon + 1, axes), and counts from a steady state. `given` is the
    first state, then the neighbours' states for `coupled_steps` steps. The cost is `|y|^2` plus a
    constant, so `y = 0` is the exact unconstrained solution. With `ends_at_rest` the last row is
    zero; without, the last state pays the cost of an infinite horizon.
    """

    def __init__(
        self, model: LocalModel, horizon: int, coupled_steps: int = 0, ends_at_rest: bool = True
    ) -> None:
        n, scale = model.states, model.scale
        self.shape = (horizon + 1, len(scale))
        self.scale = np.tile(scale, horizon + 1)
        a, b = model.scaled_dynamics()
        weights = model.weights * scale**2
        weights = weights / weights.max()
        cost_to_go, feedback = _regulator(a, b, weights)
        forced, free = _roll_out(a, b, feedback, model, horizon, coupled_steps)
        last = slice(horizon * len(scale), horizon * len(scale) + n)

        self.unreachable = np.zeros((0, forced.shape[1]))
        """Times `given`, what no input can remove from the last state."""
        if ends_at_rest:
            left, values, right = np.linalg.svd(free[last])
            rank = int((values > 1e-11 * values.max(initial=0.0)).sum())
            self.unreachable = left[:, rank:].T @ forced[last]
            inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
            forced, free = forced - free @ (inverse @ forced[last]), free @ right[rank:].T
            forced[last], free[last] = 0.0, 0.0

        def priced(matrix: Floats) -> Floats:
            stages = np.tile(np.sqrt(weights), horizon)[:, None] * matrix[: last.start]
            return np.vstack([stages, np.linalg.cholesky(cost_to_go).T @ matrix[last]])

        basis, triangle = np.linalg.qr(priced(free))
        self.freedom = np.ascontiguousarray(np.linalg.solve(triangle.T, free.T).T)
        """In units of `scale`, as is `best`."""
        self.best = forced - self.freedom @ (basis.T @ priced(forced))


class Problem:
    """Minimizes the stage costs within a box, ending at a steady state."""

    def __init__(
        self, model: LocalModel, horizon: int, solver: str, coupled_steps: int = 0
    ) -> None:
        self._form = form = Condensed(model, horizon, coupled_steps)
        self._model, self._scale = model, model.scale
        self._best = form.best * form.scale[:, None]
        self._slack = np.outer([-_EXACT, _EXACT], self._scale)
        self._box = self._low = self._high = np.zeros(0)  # the last box, and its rows
        # Rows that no choice can move, such as the first state, would only upset the solver.
        self._movable = np.flatnonzero(np.linalg.norm(form.freedom, axis=1) > 1e-9)
        rows = form.freedom[self._movable]
        self._solver = make_solver(solver, rows) if rows.size else None
        self._axes = self._movable % form.shape[1]
        self._moves: tuple[Floats, Floats, Ints, Solver] | None = None
        self.solver_calls = 0

    def solve(self, given: Floats, box: Floats, target: Floats) -> Floats | None:
        """The optimal trajectory inside `box`, or None. `given` counts from `target`."""
        form = self._form
        if len(form.unreachable) and np.abs(form.unreachable @ given).max() > TOLERANCE:
            return None
        # Most steps end a few lines below, so these use the cheapest NumPy calls there are.
        plan: Floats = self._best.dot(given).reshape(form.shape)
        plan += target
        if box is not self._box:
            self._box = box
            self._low, self._high = np.repeat((box + self._slack)[:, None], len(plan), axis=1)
        if not (np.count_nonzero(plan < self._low) or np.count_nonzero(plan > self._high)):
            return plan
        if self._solver is not None:
            self.solver_calls += 1
            room = (box[:, self._axes] - plan.ravel()[self._movable]) / form.scale[self._movable]
            change = self._solver.solve(*np.ascontiguousarray(room))
            if change is None:
                return None
            plan += (form.freedom @ change * form.scale).reshape(form.shape)
        return self._verified(plan, box)

    def solve_to_any(
        self, given: Floats, box: Floats, target: Floats, moves: Floats, inside: float
    ) -> Floats | None:
        """A feasible trajectory to some `target + moves @ p` within `inside` times the box."""
        form, n = self._form, self._model.states
        if len(form.unreachable):
            return None
        if self._moves is None or self._moves[0] is not moves:
            shift = np.tile(moves, (form.shape[0], 1)) - self._best @ moves[:n]
            shift /= form.scale[:, None]
            rows = np.hstack([form.freedom, shift / np.abs(shift).max(axis=0)])
            movable: Ints = np.flatnonzero(np.linalg.norm(rows, axis=1) > 1e-9)
            self._moves = moves, rows, movable, make_solver("daqp", rows[movable])
        _, rows, movable, solver = self._moves
        plan = (self._best @ given).reshape(form.shape) + target
        bounds = np.repeat(box[:, None], len(plan), axis=1)
        bounds[:, -1] *= inside
        room = ((bounds - plan).reshape(2, -1) / form.scale)[:, movable]
        change = solver.solve(*np.ascontiguousarray(room))
        if change is None:
            return None
        return self._verified(plan + (rows @ change * form.scale).reshape(form.shape), box)

    def _verified(self, plan: Floats, box: Floats) -> Floats | None:
        excess = np.maximum(box[0] - plan, plan - box[1]) / self._scale
        return plan if excess.max() <= TOLERANCE else None

    def explain(self, given: Floats, box: Floats, target: Floats) -> str:
        """Which limit stands in the way of a problem that has no solution."""
        form, model = self._form, self._model
        steps = form.shape[0] - 1
        if len(form.unreachable) and np.abs(form.unreachable @ given).max() > TOLERANCE:
            return f"no inputs bring it to rest in {steps} steps (controller.horizon)"
        plan = (self._best @ given).reshape(form.shape) + target
        start, n = plan[0], model.states
        outside = (np.maximum(box[0] - start, start - box[1]) / self._scale)[:n]
        if outside.max() > TOLERANCE:
            axis = int(outside.argmax())
            return f"{model.labels[axis]} is {start[axis]:.6g}, outside {_span(box, axis)}"
        for soft_axes in (n, len(start)):
            soft = Softened(form, "daqp", soft_axes).solve(plan, box, np.full_like(box, _FAR))
            if soft is not None:
                excess = np.maximum(box[0] - soft, soft - box[1]) / self._scale
                row, axis = (int(k) for k in np.unravel_index(excess.argmax(), excess.shape))
                return (
                    f"to come to rest in {steps} steps, {model.labels[axis]} would reach "
                    f"{soft[row, axis]:.6g}, outside {_span(box, axis)}"
                )
        return f"the solver found no plan that comes to rest in {steps} steps"


class Softened:
    """A problem whose first `soft_axes` bounds may be passed, at a high price."""

    def __init__(self, form: Condensed, solver: str, soft_axes: int) -> None:
        self._form, self._soft_axes = form, soft_axes
        steps, axes = form.shape
        self._rows = np.flatnonzero(np.linalg.norm(form.freedom, axis=1) > 1e-9)
        if soft_axes == axes:
            self._rows = np.arange(steps * axes)
        self._axes = self._rows % axes
        self._soft = self._axes < soft_axes
        freedom = form.freedom[self._rows]
        # One slack for each side of each soft axis: the most by which any step passes it.
        slack = np.eye(axes, soft_axes)[self._axes] / _SLACK_PRICE
        none = np.zeros_like(slack)
        size = freedom.shape[1] + 2 * soft_axes
        rows = np.vstack(
            [
                np.hstack([freedom, slack, none]),
                np.hstack([freedom, none, -slack])[self._soft],
                np.eye(size)[freedom.shape[1] :] / _SLACK_PRICE,
            ]
        )
        self._solver = make_solver(solver, rows)

    def solve(self, best: Floats, box: Floats, allowance: Floats) -> Floats | None:
        """The trajectory, from the unconstrained one. No bound is passed by over `allowance`."""
        form, soft = self._form, self._soft
        low, high = (box[:, self._axes] - best.ravel()[self._rows]) / form.scale[self._rows]
        most = (np.abs(allowance[:, : self._soft_axes]) / form.scale[: self._soft_axes]).ravel()
        lower = np.concatenate([low, np.full(soft.sum() + len(most), -_FAR)])
        upper = np.concatenate([np.where(soft, _FAR, high), high[soft], most])
        change = self._solver.solve(lower, np.maximum(upper, lower))
        if change is None:
            return None
        moved = form.freedom @ change[: form.freedom.shape[1]] * form.scale
        return np.asarray(best + moved.reshape(form.shape))


def _span(box: Floats, axis: int) -> str:
    return f"its tightened limit [{box[0, axis]:.6g}, {box[1, axis]:.6g}]"


def _regulator(a: Floats, b: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The infinite-horizon cost matrix and feedback gain."""
    n = len(a)
    input_cost = np.diag(weights[n:])
    try:
        cost = solve_discrete_are(a, b, np.diag(weights[:n]), input_cost)
        np.linalg.cholesky(cost)
    except (np.linalg.LinAlgError, ValueError):  # no inputs, or weights many decades apart
        return np.diag(weights[:n]), np.zeros(b.shape[::-1])
    return cost, -np.linalg.solve(input_cost + b.T @ cost @ b, b.T @ cost @ a)


def _roll_out(
    a: Floats, b: Floats, feedback: Floats, model: LocalModel, horizon: int, coupled_steps: int
) -> tuple[Floats, Floats]:
    """The scaled trajectory per unit of what is given, and per unit of each step's input.

    Inputs count from a stabilizing feedback, or an unstable plant's powers would swamp them.
    """
    (n, m), near = b.shape, model.coupling.shape[1]
    given, scale = n + coupled_steps * near, model.scale[:n]
    rows = np.zeros((horizon + 1, n + m, given + horizon * m))
    rows[0, :n, :n] = np.diag(1 / scale)
    for j in range(horizon):
        rows[j, n:] = feedback @ rows[j, :n]
        rows[j, n:, given + j * m : given + (j + 1) * m] += np.eye(m)
        rows[j + 1, :n] = a @ rows[j, :n] + b @ rows[j, n:]
        if j < coupled_steps:
            rows[j + 1, :n, n + j * near : n + (j + 1) * near] += model.coupling / scale[:, None]
    flat = rows.reshape(-1, rows.shape[2])
    return flat[:, :given], flat[:, given:]
