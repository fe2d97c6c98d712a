"""The values of the planner's plan, as linear functions."""

from functools import cached_property

import numpy as np

from coalition_mpc.control.effect import Effect
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.solvers import SLACK_WEIGHT
from coalition_mpc.model.arrays import Flags, Floats, Ints, nearer_limit
from coalition_mpc.schemes.robust.lqr import forced_response, free_response
from coalition_mpc.schemes.robust.prepared_gain import PreparedGain


class PlanValues:
    """The rows (x(j), u(j)) for j = 0 ... `steps`, one after another."""

    def __init__(self, model: LocalModel, gain: PreparedGain, steps: int) -> None:
        self._model, self._scale = model, nearer_limit(model.extent)
        free = free_response(model, gain.own, steps + 1)
        coupling = model.coupling + model.B @ gain.neighbours
        per_neighbour = forced_response(free, gain.neighbours, coupling, steps)
        self._unmoved = np.hstack([free.reshape(-1, model.states), per_neighbour])
        # With v = whitening @ y, the cost is |y|^2 times the largest cost of an axis at its limit.
        curvature = gain.curvature / (model.weights * self._scale**2).max()
        whitening = np.linalg.inv(np.linalg.cholesky(curvature)).T
        self.moves = Effect.dense(forced_response(free, whitening, model.B @ whitening, steps))
        """Of y."""

    def unmoved(self, given: Floats) -> Floats:
        """For y = 0. `given` is x(0), and then x_d(0) ... x_d(N-1)."""
        return np.asarray(self._unmoved.dot(given))

    @cached_property
    def with_slacks(self) -> tuple[Effect, Flags, Ints]:
        """The effect of y and the slacks, the values that y can move, and those with slacks."""
        moves, n = self.moves.head, self._model.states
        axes = np.arange(len(moves)) % len(self._scale)
        unit = self._scale[axes]
        movable = np.linalg.norm(moves, axis=1) > 1e-9 * unit
        soft = np.flatnonzero(np.isin(axes, np.flatnonzero(~self._model.is_last_input)) & movable)
        slack = np.eye(n)[axes[soft]] * unit[soft, None] / SLACK_WEIGHT
        rows = [
            [moves, np.zeros((len(moves), 2 * n))],
            [moves[soft], slack, 0 * slack],
            [moves[soft], 0 * slack, -slack],
        ]
        return Effect.dense(np.block(rows)), movable, soft
