"""The finite-horizon problem behind the primary, the secondary and the softened MPC.

With a horizon of T steps, it is

    minimize    sum_{j=0}^{T-1} |x(j)|_Q^2 + |u(j)|_R^2
    subject to  x(j+1) = A x(j) + B u(j) + A_cd x_d(j),    x(0) given
                x(T) = 0
                (x(j), u(j)) in a box

x_d is zero except in the secondary problem. `Softened` relaxes the last two constraints.
"""

from functools import partial

import numpy as np
from scipy.linalg import solve_discrete_are

from coalition_mpc.control.law import describe_excess
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.progress import patiently, stage
from coalition_mpc.control.solvers import SLACK_WEIGHT, TOLERANCE, Solver, make_solver
from coalition_mpc.model.arrays import Floats, nearer_limit

_UNCONSTRAINED_TOLERANCE = 1e-10
"""If the unconstrained solution passes a bound by a larger share of it, a solver is called."""
_UNBOUNDED = 1e6
_QUICK_PROBLEM = 10**6  # entries of its matrix


class Condensed:
    """The problem without its box, with the states and the equality constraints eliminated.

        trajectory / scale = unconstrained @ given + directions @ y
        cost / q           = |y|^2 + a constant

    So y = 0 is the exact unconstrained solution. q is the largest of `weights * scale**2`.
    A trajectory reshapes to (horizon + 1, axes). `given` is x(0), then x_d(j) for the first
    `coupled_steps` steps. Without `terminal_constraint`, x(T) is free and costs |x(T)|_P^2, where
    P is the LQR cost matrix.
    """

    def __init__(
        self,
        model: LocalModel,
        horizon: int,
        coupled_steps: int = 0,
        terminal_constraint: bool = True,
    ) -> None:
        n, scale = model.states, model.scale
        self.shape = (horizon + 1, len(scale))
        self.scale = np.tile(scale, horizon + 1)
        self.nearer_limits = nearer_limit(model.extent) / scale
        """Per axis, in units of `scale`: 1 if its limits are symmetric, and otherwise less."""
        a, b = model.scaled_dynamics()
        weights = model.weights * scale**2
        weights = weights / weights.max()
        cost_to_go, feedback = _lqr(a, b, weights)
        forced, free = _roll_out(a, b, feedback, model, horizon, coupled_steps)
        last = slice(horizon * len(scale), horizon * len(scale) + n)

        self.unreachable = np.zeros((0, forced.shape[1]))
        """`unreachable @ given` is the part of the last state that no input can remove.

        It is a share of the nearer limits. There are no rows if the inputs can remove all.
        """
        if terminal_constraint:
            left, values, right = np.linalg.svd(free[last])
            rank = int((values > 1e-11 * values.max(initial=0.0)).sum())
            if rank < n:
                remaining = left[:, rank:] @ left[:, rank:].T @ forced[last]
                self.unreachable = remaining / self.nearer_limits[:n, None]
            inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
            forced, free = forced - free @ (inverse @ forced[last]), free @ right[rank:].T
            forced[last], free[last] = 0.0, 0.0

        def weighted(matrix: Floats) -> Floats:
            stages = np.tile(np.sqrt(weights), horizon)[:, None] * matrix[: last.start]
            return np.vstack([stages, np.linalg.cholesky(cost_to_go).T @ matrix[last]])

        basis, triangle = np.linalg.qr(weighted(free))
        self.directions = np.ascontiguousarray(np.linalg.solve(triangle.T, free.T).T)
        """In units of `scale`, as is `unconstrained`."""
        self.unconstrained = forced - self.directions @ (basis.T @ weighted(forced))

    def solver(self, name: str, rows: Floats) -> Solver:
        """A solver for `rows` in units of `scale`, which is accurate enough for every limit."""
        return make_solver(name, rows, float(self.nearer_limits.min()))


class Problem:
    """The problem with its box. A solver is called only if y = 0 leaves the box."""

    def __init__(
        self, model: LocalModel, horizon: int, solver: str, coupled_steps: int = 0
    ) -> None:
        stage(model.name, "condensing a problem")
        condense = partial(Condensed, model, horizon, coupled_steps)
        is_large = horizon**2 * len(model.scale) * model.B.shape[1] > _QUICK_PROBLEM
        self._form = form = patiently(condense) if is_large else condense()
        self._model = model
        self._unconstrained = form.unconstrained * form.scale[:, None]
        self._tolerance = _UNCONSTRAINED_TOLERANCE * model.limits
        self._box = self._low = self._high = np.zeros(0)  # the last box, and its rows
        # Rows that do not depend on y, such as the first state, would upset the solver.
        self._movable = np.flatnonzero(np.linalg.norm(form.directions, axis=1) > 1e-9)
        rows = form.directions[self._movable]
        stage(model.name, "setting up the solver")
        self._solver = form.solver(solver, rows) if rows.size else None
        self._axes = self._movable % form.shape[1]
        self.solver_calls = 0

    def solve(self, given: Floats, box: Floats) -> Floats | None:
        """The optimal trajectory, or None if there is none."""
        form = self._form
        if len(form.unreachable) and np.abs(form.unreachable @ given).max() > TOLERANCE:
            return None
        # Most steps end a few lines below, so these use the cheapest NumPy calls there are.
        plan: Floats = self._unconstrained.dot(given).reshape(form.shape)
        if box is not self._box:
            self._box = box
            self._low, self._high = np.repeat((box + self._tolerance)[:, None], len(plan), axis=1)
        if not (np.count_nonzero(plan < self._low) or np.count_nonzero(plan > self._high)):
            return plan
        if self._solver is not None:
            self.solver_calls += 1
            distances = (box[:, self._axes] - plan.ravel()[self._movable]) / form.scale[
                self._movable
            ]
            change = self._solver.solve(*np.ascontiguousarray(distances))
            if change is None:
                return None
            plan += (form.directions @ change * form.scale).reshape(form.shape)
        return self._verified(plan, box)

    def _verified(self, plan: Floats, box: Floats) -> Floats | None:
        return plan if self._excess(plan, box).max() <= TOLERANCE else None

    def _excess(self, values: Floats, box: Floats) -> Floats:
        """How far each value is outside `box`, as a share of the limit on that side."""
        low, high = np.abs(self._model.limits)
        return np.asarray(np.maximum((box[0] - values) / low, (values - box[1]) / high))

    def explain(self, given: Floats, box: Floats) -> str:
        """Say which limit makes a problem infeasible."""
        form, model = self._form, self._model
        steps = form.shape[0] - 1
        if len(form.unreachable) and np.abs(form.unreachable @ given).max() > TOLERANCE:
            return f"no inputs bring it to rest in {steps} steps (controller.horizon)"
        plan = (self._unconstrained @ given).reshape(form.shape)
        start, n = plan[0], model.states
        outside = self._excess(start, box)[:n]
        if outside.max() > TOLERANCE:
            axis = int(outside.argmax())
            origin = model.origin[axis]
            excess_text = describe_excess(start[axis] + origin, box[:, axis] + origin)
            return f"{model.labels[axis]} is {excess_text}"
        for soft_axes in (n, len(start)):
            soft = Softened(form, "daqp", soft_axes).solve(plan, box, np.full_like(box, _UNBOUNDED))
            if soft is not None:
                excess = self._excess(soft, box)
                row, axis = (int(k) for k in np.unravel_index(excess.argmax(), excess.shape))
                origin = model.origin[axis]
                return (
                    f"to come to rest in {steps} steps, {model.labels[axis]} would reach "
                    + describe_excess(soft[row, axis] + origin, box[:, axis] + origin)
                )
        return f"the solver found no plan that comes to rest in {steps} steps"


class Softened:
    """The problem with soft bounds on its first `soft_axes` axes.

        minimize    cost / q + 50^2 (|s_lower|^2 + |s_upper|^2)
        subject to  lower - scale * s_lower <= z(j) <= upper + scale * s_upper
                    scale * s <= |allowance|, on each side

    The slacks s (lambda in the manual) are the same for all steps, and zero on the other axes.
    An entry of z(j) that no input can change has no bounds, unless every axis is soft. The paper
    has no such problem.
    """

    def __init__(self, form: Condensed, solver: str, soft_axes: int) -> None:
        self._form, self._soft_axes = form, soft_axes
        steps, axes = form.shape
        self._rows = np.flatnonzero(np.linalg.norm(form.directions, axis=1) > 1e-9)
        if soft_axes == axes:
            self._rows = np.arange(steps * axes)
        self._axes = self._rows % axes
        self._soft = self._axes < soft_axes
        directions = form.directions[self._rows]
        # One slack for each side of each soft axis: the most by which any step passes it.
        slack = np.eye(axes, soft_axes)[self._axes] / SLACK_WEIGHT
        zeros = np.zeros_like(slack)
        size = directions.shape[1] + 2 * soft_axes
        rows = np.vstack(
            [
                np.hstack([directions, slack, zeros]),
                np.hstack([directions, zeros, -slack])[self._soft],
                np.eye(size)[directions.shape[1] :] / SLACK_WEIGHT,
            ]
        )
        self._solver = form.solver(solver, rows)

    def solve(self, unconstrained: Floats, box: Floats, allowance: Floats) -> Floats | None:
        """The optimal trajectory, given the `unconstrained` one, or None if there is none."""
        form, soft = self._form, self._soft
        rows, count = self._rows, self._soft_axes
        low, high = (box[:, self._axes] - unconstrained.ravel()[rows]) / form.scale[rows]
        largest_slack = (np.abs(allowance[:, :count]) / form.scale[:count]).ravel()
        lower = np.concatenate([low, np.full(soft.sum() + len(largest_slack), -_UNBOUNDED)])
        upper = np.concatenate([np.where(soft, _UNBOUNDED, high), high[soft], largest_slack])
        change = self._solver.solve(lower, np.maximum(upper, lower))
        if change is None:
            return None
        moved = form.directions @ change[: form.directions.shape[1]] * form.scale
        return np.asarray(unconstrained + moved.reshape(form.shape))


def _lqr(a: Floats, b: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The LQR's cost matrix P and gain K, or (Q, 0) if P cannot be computed.

    P = Q + A' P (A + B K),    K = -(R + B' P B)^-1 B' P A
    """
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
    """The matrices (F, G) of the scaled trajectory F given + G v, under u(j) = K x(j) + v(j).

    K is `feedback`. Without it, the powers of an unstable A would make G ill-conditioned.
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
