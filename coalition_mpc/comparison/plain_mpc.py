"""An ordinary MPC to compare with. It shares only the rig's model and limits with the schemes.

It has the rig's horizon and weights, the Riccati terminal cost, the true limits and no margins.
Only for a large problem does it borrow their solvers.
"""

from functools import cached_property
from typing import Any

import daqp
import numpy as np
from scipy.linalg import solve_discrete_are

from coalition_mpc.control.least_change import least_change
from coalition_mpc.control.riccati import LARGEST_FOR_QZ, solve_riccati
from coalition_mpc.model.arrays import Floats, Ints, spectral_radius
from coalition_mpc.model.system import System

_NO_BOUND = 1e20
_LARGEST_MATRIX = 2**22  # entries; of a larger one, only the rows whose bounds are passed are made
_ADDED_WEIGHTS = (0.0, 1e-9, 1e-6)  # of the greatest weight


class PlainMpc:
    """Controls the states `x` of a system by its inputs `u`, with the model `x+ = a x + b u`.

    With the gains K_j of the Riccati recursion, the inputs are u(j) = K_j x(j) + L_j v(j), and the
    cost is a constant plus |v|^2. In this form an unstable model stays well conditioned.
    """

    def __init__(self, system: System, x: Ints, u: Ints, a: Floats, b: Floats) -> None:
        self.x, self.u, self._horizon = x, u, system.rig.controller.horizon
        # In shares of the extents, so that the solver's tolerances suit any units.
        self._sx, self._su = system.state_scale[x], system.input_scale[u]
        self._a, self._b = a * self._sx / self._sx[:, None], b * self._su / self._sx[:, None]
        q = system.Q[x][:, x].toarray() * np.outer(self._sx, self._sx)
        r = np.diag(system.input_weights[u] * self._su**2)
        unit = max(q.max(), r.max())
        self._laws = _riccati_laws(self._a, self._b, q / unit, r / unit, self._horizon)
        self._state_limits = system.state_limits[:, x]
        self._input_limits = system.input_limits[:, u]
        self._rated = np.flatnonzero(system.has_rate_limit[u])
        self._change_limits = system.change_limits[:, u]
        self._free = self._predict(np.eye(len(x)), np.zeros((self._horizon, len(u), 1)))

    def inputs(
        self, state: Floats, last_input: Floats, state_target: Floats, input_target: Floats
    ) -> Floats:
        """The first input. If no plan keeps the state limits, only those of the inputs are kept."""
        values = self._free @ ((state - state_target) / self._sx)
        low, high = self._bounds(last_input, state_target, input_target) - values
        first = values[: len(self.u)]
        if (low > 0).any() or (high < 0).any():
            first = first + self._correction(*np.clip([low, high], -_NO_BOUND, _NO_BOUND))
        inputs = np.clip(input_target + self._su * first, *self._input_limits)
        return np.asarray(np.clip(inputs, *(last_input + self._change_limits)))

    def _bounds(self, last_input: Floats, state_target: Floats, input_target: Floats) -> Floats:
        """The lower and the upper bounds of the rows of `_predict`."""
        steps, rated = self._horizon, self._rated
        on_inputs = np.tile((self._input_limits - input_target) / self._su, steps)
        on_changes = np.tile((self._change_limits / self._su)[:, rated], steps)
        on_changes[:, : len(rated)] += ((last_input - input_target) / self._su)[rated]
        on_states = np.tile((self._state_limits - state_target) / self._sx, steps)
        return np.hstack([on_inputs, on_changes, on_states])

    def _correction(self, low: Floats, high: Floats) -> Floats:
        """The change of the first input for the least v within these bounds.

        It is 0 if the solver finds none, as for a state that has run far away.
        """
        size = self._horizon * len(self.u)
        for count in (len(low), size + self._horizon * len(self._rated)):
            if len(low) * size > _LARGEST_MATRIX:
                room = np.array([low, high])
                room[:, count:] = [[-_NO_BOUND], [_NO_BOUND]]
                moved = least_change(self, np.zeros(len(low)), room, np.ones(len(low)))
                if moved is not None:
                    return moved[: len(self.u)]
                continue
            bounds = high[:count].copy(), low[:count].copy(), np.zeros(count, dtype=np.intc)
            v, _, flag, _ = daqp.solve(
                np.eye(size), np.zeros(size), self._forced[:count], *bounds, primal_tol=1e-10
            )
            if flag > 0 and np.isfinite(v).all():
                return np.asarray(self._forced[: len(self.u)] @ v)
        return np.zeros(len(self.u))

    def of(self, change: Floats) -> Floats:
        """As a `LinearMap`: the rows of `_predict` for v = `change`, from rest."""
        v = change.reshape(self._horizon, len(self.u), 1)
        return self._predict(np.zeros((len(self.x), 1)), v).ravel()

    def rows(self, which: Ints) -> Floats:
        """These rows of that map, by the adjoint recursion."""
        steps, m, count = self._horizon, len(self.u), len(which)
        picked = np.zeros((count, len(self._free)))
        picked[np.arange(count), which] = 1.0
        parts = np.hsplit(picked, [steps * m, steps * (m + len(self._rated))])
        inputs, changes, states = (p.reshape(count, steps, p.shape[1] // steps) for p in parts)
        inputs[:, :, self._rated] -= np.diff(changes, axis=1, append=0.0)
        rows, per_state = np.empty((count, steps, m)), np.zeros((count, len(self.x)))
        for j, (gain, factor) in reversed(list(enumerate(self._laws))):
            per_state += states[:, j]
            per_input = inputs[:, j] + per_state @ self._b
            rows[:, j], per_state = per_input @ factor, per_state @ self._a + per_input @ gain
        return rows.reshape(count, steps * m)

    @cached_property
    def _forced(self) -> Floats:
        size = self._horizon * len(self.u)
        units = np.eye(size).reshape(self._horizon, len(self.u), size)
        return self._predict(np.zeros((len(self.x), size)), units)

    def _predict(self, state: Floats, v: Floats) -> Floats:
        """For each column: the inputs, the changes of the rate-limited ones, and the states."""
        inputs, states = [], []
        for (gain, factor), v_j in zip(self._laws, v, strict=True):
            inputs.append(gain @ state + factor @ v_j)
            state = self._a @ state + self._b @ inputs[-1]
            states.append(state)
        changes = np.diff([u[self._rated] for u in inputs], axis=0, prepend=0.0)
        return np.vstack([*inputs, *changes, *states])


def _riccati_laws(
    a: Floats, b: Floats, q: Floats, r: Floats, horizon: int
) -> list[tuple[Floats, Floats]]:
    """By step j: K_j, and L_j such that L_j' (R + B' P_(j+1) B) L_j = I."""
    to_go = _terminal_cost(a, b, q, r)
    laws: list[tuple[Any, Any]] = []
    for _ in range(horizon):
        curvature = r + b.T @ to_go @ b
        gain = -np.linalg.solve(curvature, b.T @ to_go @ a)
        laws.append((gain, np.linalg.inv(np.linalg.cholesky(curvature)).T))
        closed = a + b @ gain
        to_go = q + gain.T @ r @ gain + closed.T @ to_go @ closed
    return laws[::-1]


def _terminal_cost(a: Floats, b: Floats, q: Floats, r: Floats) -> Floats:
    """The stabilizing solution of the Riccati equation, or the stage cost if there is none.

    Weights of 0 can hide a motion that does not die away. Every state then gets a small one.
    """
    solve = solve_riccati if len(a) > LARGEST_FOR_QZ else solve_discrete_are
    for added in _ADDED_WEIGHTS:
        try:
            to_go: Floats = solve(a, b, q + added * np.eye(len(a)), r)
            gain = -np.linalg.solve(r + b.T @ to_go @ b, b.T @ to_go @ a)
            if spectral_radius(a + b @ gain) < 1 - 1e-10:
                return to_go
        except (np.linalg.LinAlgError, ValueError):  # SciPy's two ways to say that it found none
            continue
    return q
