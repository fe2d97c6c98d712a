"""Goals, and the steady states of one coalition."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Flags, Floats, Ints
from coalition_mpc.model.system import nearer_limit

TARGET_SHARE = 0.995
"""A target lies within this share of the box. No plan could end on the very edge."""


class Goal(NamedTuple):
    """What a coalition is asked to do."""

    setpoint: Floats
    """Per member, m."""
    tracked: Flags
    """Per member: whether it is steered to its setpoint. Each motor steers one cart."""
    load: Floats
    """Per state: a lasting disturbance per period. Empty if there is none."""

    def of(self, model: LocalModel) -> "Goal":
        """One coalition's part of the whole rig's goal."""
        members, load = list(model.members), self.load[model.state_indices]
        return Goal(self.setpoint[members], self.tracked[members], load if load.any() else load[:0])

    def key(self) -> tuple[bytes, bytes, bytes]:
        """A value that is equal for equal goals, and quick to compare."""
        return self.setpoint.tobytes(), self.tracked.tobytes(), self.load.tobytes()


class SteadyStates:
    """The solutions z_s = (x_s, u_s) of x_s = A x_s + B u_s + load.

    With the tracked carts at the positions p, the solution is

        z_s = per_position @ p + per_load @ load
    """

    def __init__(self, model: LocalModel, tracked: Flags) -> None:
        a, b = model.scaled_dynamics()
        n, scale = model.states, model.scale
        balance = np.hstack([np.eye(n) - a, -b])
        self.members = np.flatnonzero(tracked)
        self.axes = 2 * self.members
        """The indices of the tracked carts' positions among the axes."""
        self._resolution = 1e-9 * nearer_limit(model.limits)[self.axes]
        basis = null_space(balance) * scale[:, None]
        self.per_position = basis @ np.linalg.pinv(basis[self.axes])
        """Column i: the steady state with tracked cart i at 1 m, the others at 0, and no load."""
        per_load = np.linalg.pinv(balance) * scale[:, None] / scale[:n]
        self.per_load = per_load - self.per_position @ per_load[self.axes]
        """Column k: the steady state under a unit load on state k, with the tracked carts at 0."""

    def shortfall(self, goal: Goal, rest: Floats, box: Floats) -> Floats:
        """Per member: its setpoint minus the nearest position in `box`, m. 0 if not tracked.

        `rest` is a steady state inside `box`, without a load. The carts move from there.
        """
        missing = np.zeros(len(goal.setpoint))
        moves = goal.setpoint[self.members] - rest[self.axes]
        start = self.per_load @ goal.load if goal.load.size else 0 * rest
        gap = moves - nearest(start, self.per_position, moves, box - rest, self.axes)[self.axes]
        missing[self.members] = gap * (np.abs(gap) > self._resolution)
        return missing


def nearest(start: Floats, per_position: Floats, moves: Floats, box: Floats, axes: Ints) -> Floats:
    """The steady state `start + per_position @ p` in `box`, with p near `moves`.

    If `moves` does not fit, the carts move from 0 towards it one at a time, each as far as the box
    allows, and the smallest move first. This is not a least-squares projection, which would drag
    along the carts that were asked to stay. `axes` are the positions that p moves.
    """
    low, high = TARGET_SHARE * box
    steady_state: Floats = start + per_position @ moves
    if not (np.count_nonzero(steady_state < low) or np.count_nonzero(steady_state > high)):
        return steady_state
    steady_state, remaining = start.copy(), moves.copy()
    order = np.argsort(np.abs(moves / (high - low)[axes]), kind="stable")
    for cart in np.tile(order, 4):  # one cart's move can relax a spring that held another
        move = per_position[:, cart] * remaining[cart]
        ahead = np.where(move > 0, high, low)
        moving = np.abs(move) > 2e-12 * np.abs(ahead)
        fractions = (ahead - steady_state)[moving] / move[moving]
        fraction = max(0.0, fractions.min(initial=1.0))
        steady_state += fraction * move
        remaining[cart] *= 1 - fraction
    return steady_state
