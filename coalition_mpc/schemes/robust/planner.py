"""The MPC that chooses a coalition's inputs."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from coalition_mpc.control.few_bounds import Bound, FewBounds
from coalition_mpc.control.least_change import least_change, least_change_soon
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Floats, nearer_limit
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.schemes.robust.plan_values import PlanValues
from coalition_mpc.schemes.robust.prepared_gain import prepared_gain

_UNBOUNDED = 1e6  # times the limits


class Planner:
    """The problem below, in which all values are measured from the target.

        minimize    sum_{j=0}^{N-1} |v(j)|_H^2
        subject to  x(j+1) = A x(j) + B u(j) + A_cd x_d(j),    x(0) measured
                    u(j) = K x(j) + K_d x_d(j) + v(j)
                    u(j) and x(j+1) within `bounds`

    x_d(0) is measured, and the neighbours' plans give the rest. Without neighbours, this is the
    plain MPC with the Riccati terminal cost. A plan has the rows (x(j), u(j)) for j = 0 ... N,
    one after another.
    """

    def __init__(self, system: ControlledSystem, model: LocalModel) -> None:
        self._model, self._solver = model, system.rig.controller.solver
        gain = prepared_gain(system, model)
        n, steps, scale = model.states, system.rig.controller.horizon, nearer_limit(model.extent)
        self.shape = (steps + 1, len(scale))
        self._values = PlanValues(model, gain, steps)
        self._unit = np.tile(scale, steps + 1)
        self._problem = FewBounds(self._values.moves, self._unit)
        self.spread = _spread(model, gain.own, scale[:n])
        """Per state: its standard deviation under noise at random corners of the declared box."""

    def unconstrained(self, given: Floats) -> Floats:
        """The plan with v = 0. `given` is x(0), and then x_d(0) ... x_d(N-1)."""
        return self._values.unmoved(given)

    def bounds(self, state_margins: Floats) -> Floats:
        """Shape (2, a plan's values): the true limits, less the margins of the states by step."""
        n, limits = self._model.states, self._model.limits
        bounds = np.repeat(limits[:, None], self.shape[0], axis=1)
        bounds[:, :, :n] -= state_margins[:, : self.shape[0]] * ~self._model.is_last_input
        bounds[:, 0, :n], bounds[:, -1, n:] = _UNBOUNDED * limits[:, :n], _UNBOUNDED * limits[:, n:]
        return bounds.reshape(2, -1)

    def within(self, values: Floats, bounds: Floats, guess: list[Bound]) -> Floats:
        """The optimal plan, given the `values` of the unconstrained one.

        If there is none, the bounds of the states are softened. The slacks first reach only to the
        true limits. If nothing is found even without that restriction, the result is `values`.
        """
        plan = least_change_soon(self._problem, values, bounds, guess, self._solver)
        for reach in () if plan is not None else (1.0, _UNBOUNDED):
            if (plan := self._softened(values, bounds, reach)) is not None:
                break
        return values if plan is None else plan[: len(values)]

    def _softened(self, values: Floats, bounds: Floats, reach: float) -> Floats | None:
        """Add 50^2 |s|^2 to the cost, where s has one slack for each side of each state.

        The values come three times: hard within `reach` times the limits, then with the slack of
        the lower bound, and with that of the upper. A state that no input can change is free.
        """
        effect, movable, soft = self._values.with_slacks
        far = np.tile(self._model.limits, self.shape[0])
        hard = np.where(movable, bounds, _UNBOUNDED * far)
        hard[:, soft] = reach * far[:, soft]
        below = [bounds[0, soft], _UNBOUNDED * far[1, soft]]
        above = [_UNBOUNDED * far[0, soft], bounds[1, soft]]
        order = np.concatenate([np.arange(len(values)), soft, soft])
        # Always DAQP: an active-set solver copes with the slacks' large weight, and OSQP does not.
        return least_change(
            effect, values[order], np.hstack([hard, below, above]), self._unit[order]
        )


def _spread(model: LocalModel, gain: Floats, extent: Floats) -> Floats:
    scale = np.where(model.disturbance > 0, model.disturbance, 1e-3 * extent)
    closed = (model.A + model.B @ gain) * scale / scale[:, None]
    variance = np.diag(solve_discrete_lyapunov(closed, np.diag((model.disturbance / scale) ** 2)))
    return np.asarray(scale * np.sqrt(np.abs(variance)))
