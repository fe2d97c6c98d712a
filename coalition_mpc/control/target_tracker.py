"""Keeps a coalition's target up to date with its goal."""

import numpy as np

from coalition_mpc.control.programs import Programs
from coalition_mpc.control.target import Goal
from coalition_mpc.model.arrays import Floats


class TargetTracker:
    """The target and the shortfall for the present goal, computed only when the goal changes."""

    def __init__(self, programs: Programs, box: Floats) -> None:
        self._programs, self._box = programs, box
        self._key = (b"", b"", b"")
        setpoints = np.zeros(len(programs.model.members))
        self.follow(Goal(setpoints, programs.default_tracked, load=np.zeros(0)))

    def follow(self, goal: Goal) -> bool:
        """Take the goal of a step. Returns whether its load differs from the last step's."""
        key = goal.key()
        if key == self._key:
            return False
        new_load, self._key = key[2] != self._key[2], key
        self.steady = steady = self._programs.steady_states(goal.tracked)
        self.at_zero = steady.at_zero(goal.load)
        self.reachable = steady.reachable(goal, self._box)
        self.shortfall = steady.shortfall(self.reachable, goal)
        return new_load
