"""The steady state that all coalitions steer to."""

import numpy as np

from coalition_mpc.agents.plant.actuation import Actuation
from coalition_mpc.agents.plant.setpoints import Setpoints
from coalition_mpc.control.rig_target import RigTarget
from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System


class Targets:
    """One target for the whole rig lets a neighbour hold its ground in the step of a move.

    A cart aims at its setpoint. If its leader keeps saying that this is out of reach, and no
    coalition has come to help, it aims at the nearest point that the leader has named.
    """

    def __init__(self, system: System, setpoints: Setpoints, free: bool) -> None:
        self._system = system
        self._patience = system.joining_steps if free else 0
        self._solver = RigTarget(system, setpoints.tracked)
        self._positions = setpoints.positions
        self._reach = np.outer([-np.inf, np.inf], np.ones(len(system.names)))
        self._steps_short = np.zeros(len(system.names), dtype=int)

    def update(
        self, step: int, setpoints: Setpoints, monitor: Monitor, actuation: Actuation
    ) -> Floats:
        """The states and then the inputs of this step's target.

        Each move counts as activity. One that the rig file schedules does so a little earlier, so
        that its coalition is in force when it begins.
        """
        self._note(actuation)
        system, positions, tracked = self._system, setpoints.positions, setpoints.tracked
        soon = list(setpoints.due_by(step + system.joining_steps))
        if soon or positions is not self._positions:
            moves = np.zeros(len(system.initial))
            moves[::2] = positions - self._positions
            for setpoint in soon:
                cart = system.index[setpoint.cart]
                moves[2 * cart] = max(moves[2 * cart], setpoint.position - positions[cart], key=abs)
            monitor.expect(moves)
        if tracked is not self._solver.tracked and (tracked != self._solver.tracked).any():
            self._solver = RigTarget(system, tracked)
        self._positions = positions
        aims = np.minimum(np.maximum(positions, self._reach[0]), self._reach[1])
        return self._solver.within_limits(aims, monitor.drift)

    def _note(self, actuation: Actuation) -> None:
        """Take what the leaders have said of the last target's setpoints."""
        shortfall = actuation.shortfall
        if np.count_nonzero(shortfall) or np.count_nonzero(self._steps_short):
            self._steps_short = np.where(shortfall != 0, self._steps_short + 1, 0)
            sides = np.array([shortfall < 0, shortfall > 0]) & (self._steps_short > self._patience)
            reach = np.where(sides, self._positions - shortfall, [[-np.inf], [np.inf]])
            self._reach = np.where(actuation.age == 0, reach, self._reach)
