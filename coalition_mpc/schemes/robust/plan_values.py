"""The values of the planner's plan, as linear functions."""

from functools import cache, cached_property, partial

import numpy as np

from coalition_mpc.control.effect import LARGEST_MATRIX, Effect, LinearMap
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.progress import stage
from coalition_mpc.control.response import ClosedLoop, Response
from coalition_mpc.control.slacks import WithSlacks
from coalition_mpc.control.solvers import SLACK_WEIGHT
from coalition_mpc.model.arrays import Flags, Floats, Ints, nearer_limit
from coalition_mpc.schemes.robust.lqr import forced_response, free_response
from coalition_mpc.schemes.robust.prepared_gain import PreparedGain


class PlanValues:
    """The rows (x(j), u(j)) for j = 0 ... `steps`, one after another.

    Each function is a stored matrix if that is small, and otherwise a recursion.
    """

    def __init__(self, model: LocalModel, gain: PreparedGain, steps: int) -> None:
        stage(model.name, "preparing the planner")
        self._model, self._scale = model, nearer_limit(model.extent)
        (n, m), near = model.B.shape, len(model.neighbour_indices)
        count = (steps + 1) * (n + m)
        loop = cache(partial(ClosedLoop, model.A, model.B, gain.own, steps + 1))
        free = cache(partial(free_response, model, gain.own, steps + 1))
        coupling = model.coupling + model.B @ gain.neighbours
        self._unmoved: Floats | Response
        if count * (n + steps * near) > LARGEST_MATRIX:
            self._unmoved = Response(loop(), gain.neighbours, coupling, steps)
        else:
            per_neighbour = forced_response(free(), gain.neighbours, coupling, steps)
            self._unmoved = np.asfortranarray(np.hstack([free().reshape(-1, n), per_neighbour]))
        # With v = whitening @ y, the cost is |y|^2 times the largest cost of an axis at its limit.
        curvature = gain.curvature / (model.weights * self._scale**2).max()
        whitening = np.linalg.inv(np.linalg.cholesky(curvature)).T
        self.moves: Effect | Response
        """Of y."""
        if count * steps * m > LARGEST_MATRIX:
            self.moves = Response(loop(), whitening, model.B @ whitening, steps)
        else:
            self.moves = Effect.dense(
                forced_response(free(), whitening, model.B @ whitening, steps)
            )

    def unmoved(self, given: Floats) -> Floats:
        """For y = 0. `given` is x(0), and then x_d(0) ... x_d(N-1)."""
        if isinstance(self._unmoved, Response):
            n = self._model.states
            return self._unmoved.trajectory(given[:n], given[n:]).ravel()
        values: Floats = self._unmoved.dot(given)
        return values

    @cached_property
    def with_slacks(self) -> tuple[LinearMap, Flags, Ints]:
        """The effect of y and the slacks, the values that y can move, and those with slacks."""
        moves, n = self.moves, self._model.states
        sizes = (
            np.linalg.norm(moves.head, axis=1) if isinstance(moves, Effect) else moves.row_sizes()
        )
        axes = np.arange(len(sizes)) % len(self._scale)
        unit = self._scale[axes]
        movable = sizes > 1e-9 * unit
        soft = np.flatnonzero(np.isin(axes, np.flatnonzero(~self._model.is_last_input)) & movable)
        sources, slack = (
            np.concatenate([np.arange(len(axes)), soft, soft]),
            unit[soft] / SLACK_WEIGHT,
        )
        slacks = np.concatenate([0 * axes, axes[soft], n + axes[soft]])
        effect = WithSlacks(
            moves, sources, slacks, np.concatenate([0 * unit, slack, -slack]), 2 * n
        )
        if isinstance(moves, Effect):
            return Effect.dense(effect.rows(np.arange(len(sources)))), movable, soft
        return effect, movable, soft
