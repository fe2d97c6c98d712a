"""Steady states: where a coalition's plans end."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Flags, Floats

INSIDE = 0.995  # a target on the very edge of the box could be approached but never planned for


class Goal(NamedTuple):
    """What a coalition is asked to do."""

    setpoint: Floats
    """Per member, m."""
    tracked: Flags
    """Per member: whether it is steered to its setpoint. One cart is for each motor."""
    load: Floats
    """Per state: a lasting disturbance per period. Empty if there is none."""

    def of(self, model: LocalModel) -> "Goal":
        """One coalition's part of the whole rig's goal."""
        members, load = list(model.members), self.load[model.state_indices]
        return Goal(self.setpoint[members], self.tracked[members], load if load.any() else load[:0])

    def key(self) -> tuple[bytes, bytes, bytes]:
        """Equal for equal goals."""
        return self.setpoint.tobytes(), self.tracked.tobytes(), self.load.tobytes()


class SteadyStates:
    """The rests of a coalition's model, as vectors over its axes, for given tracked carts."""

    def __init__(self, model: LocalModel, tracked: Flags) -> None:
        a, b = model.scaled_dynamics()
        n, scale = model.states, model.scale
        balance = np.hstack([np.eye(n) - a, -b])
        self.members = np.flatnonzero(tracked)
        self.axes = 2 * self.members
        """Where the tracked positions lie."""
        self._resolution = 1e-9 * scale[self.axes]
        rests = null_space(balance) * scale[:, None]
        self.moves = rests @ np.linalg.pinv(rests[self.axes])
        """The rest that moves one tracked cart by a metre while the others hold still."""
        bearing = np.linalg.pinv(balance) * scale[:, None] / scale[:n]
        self.bearing = bearing - self.moves @ bearing[self.axes]
        """The rest that bears a unit of load with the tracked carts at zero."""

    def home(self, load: Floats) -> Floats:
        """The rest with every tracked cart at zero."""
        return self.bearing @ load if load.size else np.zeros(len(self.bearing))

    def reachable(self, goal: Goal, box: Floats) -> Floats:
        """The rest inside `box` that comes nearest to the goal."""
        return self.nearest(goal.setpoint[self.members], self.home(goal.load), box)

    def shortfall(self, rest: Floats, goal: Goal) -> Floats:
        """Per member: how far `rest` leaves it from its setpoint, m."""
        missing = np.zeros(len(goal.setpoint))
        gap = goal.setpoint[self.members] - rest[self.axes]
        missing[self.members] = gap * (np.abs(gap) > self._resolution)
        return missing

    def nearest(self, positions: Floats, home: Floats, box: Floats) -> Floats:
        """The rest inside `box` whose tracked carts are nearest to `positions`.

        Carts asked to stay put are not dragged along: each goes as far as it can by itself,
        the most modest first.
        """
        low, high = INSIDE * box
        rest: Floats = home + self.moves @ positions
        if not (np.count_nonzero(rest < low) or np.count_nonzero(rest > high)):
            return rest
        rest, remaining = home.copy(), positions.copy()
        order = np.argsort(np.abs(positions / (high - low)[self.axes]), kind="stable")
        for cart in np.tile(order, 4):  # one cart's move can slacken a spring that held another
            move = self.moves[:, cart] * remaining[cart]
            moving = np.abs(move) > 1e-12 * (high - low)
            room = np.where(move > 0, high - rest, low - rest)[moving] / move[moving]
            part = max(0.0, room.min(initial=1.0))
            rest += part * move
            remaining[cart] *= 1 - part
        return rest
