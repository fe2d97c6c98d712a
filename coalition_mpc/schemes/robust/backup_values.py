"""The values of a backup plan, as linear functions."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from coalition_mpc.control.effect import Effect
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Flags
from coalition_mpc.schemes.robust.lqr import forced_response
from coalition_mpc.schemes.robust.tube import Tail

_FIRST_INPUT_WEIGHT = 100.0  # a change of the first input costs this squared times a later one


class BackupValues(NamedTuple):
    """y has the changes of v(0) ... v(F-1), and of the steady state, in shares of the sizes."""

    unmoved: Effect
    """Of what is given: x(0), u(0), the wanted states, x_d(0) and the load."""
    all_moves: Effect
    """Of y."""
    later_moves: Effect
    """Of y without v(0)."""


def backup_values(model: LocalModel, tail: Tail, reaches: Flags, steps: int) -> BackupValues:
    """For F = `steps`. `reaches` marks the steps and axes of the tail that can reach a bound."""
    size = tail.size
    (n, m), axes, near = model.B.shape, len(size), len(model.neighbour_indices)
    balance = np.hstack([np.eye(n) - model.A, -model.B]) * size / size[:n, None]
    basis = null_space(balance)
    per_load = np.linalg.pinv(balance) / size[:n]
    towards = basis @ np.linalg.pinv(basis[:n], rcond=1e-6)
    per_load -= towards @ per_load[:n]
    free = tail.free[: steps + 1].reshape(-1, n)
    moves = forced_response(tail.free[: steps + 1], np.eye(m), model.B, steps)
    pulled = forced_response(tail.free[: steps + 1], np.zeros((m, near)), model.coupling, 1)
    # The columns: x(0), u(0), the wanted states, x_d(0), the load; then v, the steady state.
    steady = size[:, None] * np.hstack(
        [np.zeros((axes, axes)), towards / size[:n], np.zeros((axes, near)), per_load]
    )
    known = steady.shape[1]
    steady = np.hstack([steady, np.zeros((axes, steps * m)), size[:, None] * basis])
    rows = np.tile(steady, (steps + 1, 1)) - free @ steady[:n]
    rows[:, :n] += free
    rows[:, axes + n : axes + n + near] += pulled
    rows[:, known : known + steps * m] += moves * np.tile(size[n:], steps)
    # v(0) is whatever makes u(0) the given input, plus its change.
    first = np.eye(m, rows.shape[1], n) - rows[n:axes]
    first[:, known : known + m] = 0.0
    rows += moves[:, :m] @ first
    rows[:, known : known + m] /= _FIRST_INPUT_WEIGHT
    head = np.vstack([rows, steady])
    link = np.vstack([rows[-axes:][:n] - steady[:n], steady])
    places = np.nonzero(reaches)[1]
    later = np.hstack([tail.free[1 : tail.steps][reaches], np.eye(axes)[places]])

    def effect(columns: slice) -> Effect:
        return Effect(head[:, columns].copy(), later, link[:, columns].copy())

    moved = effect(slice(known, None))
    later_moves = Effect(moved.head[:, m:], later, moved.link[:, m:])
    return BackupValues(effect(slice(known)), moved, later_moves)
