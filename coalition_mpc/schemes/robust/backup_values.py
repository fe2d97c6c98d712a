"""The values of a backup plan, as linear functions."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from coalition_mpc.control.effect import LARGEST_MATRIX, Effect, LinearMap
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.control.progress import stage
from coalition_mpc.control.response import ClosedLoop, Response
from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.schemes.robust.lqr import forced_response
from coalition_mpc.schemes.robust.staged_backup import Ends, StagedBackup
from coalition_mpc.schemes.robust.tube import Tail

_FIRST_INPUT_WEIGHT = 100.0  # a change of the first input costs this squared times a later one


class BackupValues(NamedTuple):
    """y has the changes of v(0) ... v(F-1), and of the steady state, in shares of the sizes."""

    unmoved: LinearMap
    """Of what is given: x(0), u(0), the wanted states, x_d(0) and the load."""
    all_moves: LinearMap
    """Of y."""
    later_moves: LinearMap
    """Of y without v(0)."""


def backup_values(model: LocalModel, tail: Tail, reaches: Flags, steps: int) -> BackupValues:
    """For F = `steps`. `reaches` marks the steps and axes of the tail that can reach a bound."""
    stage(model.name, "preparing the safety filter")
    steady, chosen = _steady_states(model, tail.size)
    (n, m), axes = model.B.shape, len(tail.size)
    entries = (steps + 2) * axes * (steady.shape[1] + steps * m + chosen.shape[1])
    entries += np.count_nonzero(reaches) * n
    make = _staged if entries > LARGEST_MATRIX else _stored
    return make(model, tail, reaches, steps, steady, chosen)


def _steady_states(model: LocalModel, size: Floats) -> tuple[Floats, Floats]:
    """The steady state, per unit of what is given and per unit of its change."""
    n, axes, near = model.states, len(size), len(model.neighbour_indices)
    balance = np.hstack([np.eye(n) - model.A, -model.B]) * size / size[:n, None]
    basis = null_space(balance)
    per_load = np.linalg.pinv(balance) / size[:n]
    towards = basis @ np.linalg.pinv(basis[:n], rcond=1e-6)
    per_load -= towards @ per_load[:n]
    steady = size[:, None] * np.hstack(
        [np.zeros((axes, axes)), towards / size[:n], np.zeros((axes, near)), per_load]
    )
    return steady, size[:, None] * basis


def _staged(
    model: LocalModel, tail: Tail, reaches: Flags, steps: int, steady: Floats, chosen: Floats
) -> BackupValues:
    (n, m), (axes, known) = model.B.shape, steady.shape
    # The columns: what is given; then v(0), the steady state.
    steady = np.hstack([steady, np.zeros((axes, m)), chosen])
    first, per_change = np.eye(*steady.shape), np.diag(tail.size[n:])
    first[n:, known : known + m] = per_change / _FIRST_INPUT_WEIGHT
    start = np.hstack([model.A, model.B]) @ (first - steady)
    start[:, axes + n : known - n] += model.coupling
    ends, late = Ends(first, start, steady), np.flatnonzero(reaches)
    order = [0, *range(2, steps + 2), 1]  # of the rows: j = 0, j = 1 ... F, the steady state
    picked = np.append(np.add.outer(axes * np.array(order), range(axes)), (steps + 2) * axes + late)
    loop = ClosedLoop(model.A, model.B, tail.gain, int(picked.max()) // axes - 1)
    response, count = Response(loop, per_change, model.B @ per_change, steps - 1), (steps - 1) * m
    return BackupValues(
        StagedBackup(response, picked, ends.columns(slice(known)), slice(0, 0)),
        StagedBackup(response, picked, ends.columns(slice(known, None)), slice(m, m + count)),
        StagedBackup(response, picked, ends.columns(slice(known + m, None)), slice(0, count)),
    )


def _stored(
    model: LocalModel, tail: Tail, reaches: Flags, steps: int, steady: Floats, chosen: Floats
) -> BackupValues:
    size = tail.size
    (n, m), axes, near = model.B.shape, len(size), len(model.neighbour_indices)
    free = tail.free[: steps + 1].reshape(-1, n)
    moves = forced_response(tail.free[: steps + 1], np.eye(m), model.B, steps)
    pulled = forced_response(tail.free[: steps + 1], np.zeros((m, near)), model.coupling, 1)
    # The columns: x(0), u(0), the wanted states, x_d(0), the load; then v, the steady state.
    known = steady.shape[1]
    steady = np.hstack([steady, np.zeros((axes, steps * m)), chosen])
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
    later = np.asfortranarray(later)  # by columns, a tall matrix multiplies faster

    def effect(columns: slice) -> Effect:
        return Effect(head[:, columns].copy("F"), later, link[:, columns].copy())

    moved = effect(slice(known, None))
    later_moves = Effect(moved.head[:, m:], later, moved.link[:, m:])
    return BackupValues(effect(slice(known)), moved, later_moves)
