"""Goals, and the steady states of one coalition."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from coalition_mpc.control.effect import Effect
from coalition_mpc.control.least_change import least_change
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Flags, Floats, Ints, nearer_limit

TARGET_SHARE = 0.995
"""A target lies within this share of the box. No plan could end on the very edge."""
_IMMOVABLE = 1e-10
_BISECTIONS = 16


class Goal(NamedTuple):
    """What a coalition is asked to do."""

    setpoint: Floats
    """Per output, from the operating point."""
    tracked: Flags
    """Per output: whether it is steered to its setpoint. Each motor steers one cart."""
    load: Floats
    """Per state: a lasting disturbance per period. Empty if there is none."""

    def of(self, model: LocalModel) -> "Goal":
        """One coalition's part of the whole rig's goal."""
        outputs, load = model.output_indices, self.load[model.state_indices]
        return Goal(self.setpoint[outputs], self.tracked[outputs], load if load.any() else load[:0])

    def key(self) -> tuple[bytes, bytes, bytes]:
        """A value that is equal for equal goals, and quick to compare."""
        return self.setpoint.tobytes(), self.tracked.tobytes(), self.load.tobytes()


class Family(NamedTuple):
    """Steady states near a given one, z: `z + per_move @ p + spare @ y`."""

    per_move: Floats
    """Column i moves output i by 1, and leaves the other tracked outputs."""
    outputs: Ints
    """Per column of `per_move`: the axis of its output."""
    spare: Floats
    """These move no tracked output, and |y| is what that costs. Only spare inputs give any."""


class SteadyStates:
    """The solutions z_s = (x_s, u_s) of x_s = A x_s + B u_s + load."""

    def __init__(self, model: LocalModel, tracked: Flags) -> None:
        a, b = model.scaled_dynamics()
        n, scale = model.states, model.scale
        balance = np.hstack([np.eye(n) - a, -b])
        self._tracked, axes = np.flatnonzero(tracked), model.outputs[tracked]
        self._resolution = 1e-9 * nearer_limit(model.extent)[axes]
        basis = null_space(balance)
        inverse, spare = _inverse_and_null_space(basis[axes])
        self._basis = basis = basis * scale[:, None]
        self._family = Family(basis @ inverse / scale[axes], axes, basis @ spare)
        per_load = np.linalg.pinv(balance) * scale[:, None] / scale[:n]
        self.per_load = per_load - self._family.per_move @ per_load[axes]
        """Column k: the steady state under a unit load on state k, with tracked outputs at 0."""

    def shortfall(
        self, goal: Goal, centre: Floats, box: Floats, load: Floats, strict: bool = False
    ) -> Floats:
        """Per output: its setpoint minus the nearest value in `box`. 0 if it is not tracked.

        The outputs move from the point `centre` in `box`, from which `load` is measured too. To
        hold them there can take more than `box` leaves of the inputs. That counts only if `strict`,
        since the filter often allows it all the same.
        """
        missing, family, box = np.zeros(len(goal.setpoint)), self._family, box - centre
        axes, start = family.outputs, self.per_load @ load
        if strict and (inside := _within(start, self._basis, TARGET_SHARE * box)) is not None:
            start = inside
        wanted = goal.setpoint[self._tracked] - centre[axes]
        gap = wanted - nearest(start, family, wanted - start[axes], box)[axes]
        missing[self._tracked] = gap * (np.abs(gap) > self._resolution)
        return missing


def nearest(start: Floats, family: Family, moves: Floats, box: Floats) -> Floats:
    """The steady state in `box` whose outputs have moved from `start` nearly by `moves`.

    If `moves` does not fit, the outputs move one at a time, each as far as the box allows, and the
    smallest move first. This is not a least-squares projection, which would drag along the outputs
    that were asked to stay. They first move together, if that gets them farther.
    """
    box = TARGET_SHARE * box
    if (whole := _within(start + family.per_move @ moves, family.spare, box)) is not None:
        return whole
    if family.spare.size and (inside := _within(start, family.spare, box)) is not None:
        return _by_bisection(inside, family, moves, box)
    sizes = (box[1] - box[0])[family.outputs]
    turns = np.eye(len(moves))[np.argsort(np.abs(moves / sizes), kind="stable")]
    turns = np.tile(
        turns[(turns * moves).any(axis=1)], (4, 1)
    )  # one move can make room for another
    options = [_in_turns(start, family, moves, box, turns)]
    if np.count_nonzero(options[0][1] / sizes > 1e-9) > 1:
        options.append(_in_turns(start, family, moves, box, [np.ones(len(moves)), *turns]))
    return min(options, key=lambda option: (option[1] / sizes).sum())[0]


def _inverse_and_null_space(rows: Floats) -> tuple[Floats, Floats]:
    """For rows of an orthonormal basis. An output that no steady state moves is left out."""
    left, values, right = np.linalg.svd(rows)
    rank = np.count_nonzero(values > _IMMOVABLE)
    return (right[:rank].T / values[:rank]) @ left[:, :rank].T, right[rank:].T


def _within(steady_state: Floats, spare: Floats, box: Floats) -> Floats | None:
    """A steady state in `box`, by the least move along `spare`. None if there is no way."""
    if not (np.count_nonzero(steady_state < box[0]) or np.count_nonzero(steady_state > box[1])):
        return steady_state
    if not spare.size:
        return None
    return least_change(Effect.dense(spare), steady_state, box, nearer_limit(box))


def _by_bisection(start: Floats, family: Family, moves: Floats, box: Floats) -> Floats:
    """With spare inputs, the outputs move together."""
    best, share, move = start, 0.0, family.per_move @ moves
    for step in 0.5 ** np.arange(1, _BISECTIONS):
        if (found := _within(start + (share + step) * move, family.spare, box)) is not None:
            best, share = found, share + step
    return best


def _in_turns(
    start: Floats, family: Family, moves: Floats, box: Floats, turns: Iterable[Floats]
) -> tuple[Floats, Floats]:
    """The steady state, and what is left of each move. In each turn, the outputs with a 1 move."""
    steady_state, remaining = start.copy(), moves.copy()
    for turn in turns:
        moving = np.flatnonzero(turn)
        move = family.per_move[:, moving] @ remaining[moving]
        ahead = np.where(move > 0, box[1], box[0])
        bounded = np.abs(move) > 2e-12 * np.abs(ahead)
        fraction = max(0.0, ((ahead - steady_state)[bounded] / move[bounded]).min(initial=1.0))
        steady_state += fraction * move
        remaining[moving] *= 1 - fraction
    return steady_state, np.abs(remaining)
