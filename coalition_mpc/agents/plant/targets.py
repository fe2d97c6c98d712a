"""The steady state that all coalitions steer to."""

import numpy as np

from coalition_mpc.agents.plant.actuation import Actuation
from coalition_mpc.agents.plant.setpoints import Setpoints
from coalition_mpc.control.rig_target import RigTarget
from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Floats, is_any
from coalition_mpc.model.controlled import ControlledSystem

_ANYWHERE = np.array([[-np.inf], [np.inf]])


class Targets:
    """One target for the whole rig lets a neighbour hold its ground in the step of a move.

    An output aims at its setpoint. If its leader keeps saying that this is out of reach, and no
    coalition has come to help, it aims at the nearest point that the leader has named.
    """

    def __init__(self, system: ControlledSystem, setpoints: Setpoints, free: bool) -> None:
        self._system, self._free = system, free
        self._solver = RigTarget(system, setpoints.tracked)
        self._setpoints, self._known = setpoints.deviations, np.zeros(len(system.initial))
        self._reach: Floats | None = None  # None while every setpoint has been in reach
        self._steps_short = np.zeros(len(self._setpoints), dtype=int)
        self._is_short = False

    def retune(self, system: ControlledSystem) -> None:
        """Take the same system with other settings."""
        self._system, self._solver = system, RigTarget(system, self._solver.tracked)

    def update(
        self, step: int, setpoints: Setpoints, monitor: Monitor, actuation: Actuation
    ) -> Floats:
        """The states and then the inputs of this step's target."""
        self._note(actuation)
        self.foresee(step, setpoints, monitor)
        self._setpoints, self._known = setpoints.deviations, monitor.known
        aims = self._setpoints
        if self._reach is not None:
            aims = np.minimum(np.maximum(aims, self._reach[0]), self._reach[1])
        return self._solver.within_limits(aims, monitor.drift)

    def foresee(self, step: int, setpoints: Setpoints, monitor: Monitor) -> None:
        """Count the target's moves since the last update as activity.

        One that the rig file schedules counts a little earlier, so that its coalition is in force
        when it begins. So does the move that a disturbance beyond its box would cause if it lasted,
        which in a platoon reaches every car.
        """
        system, tracked, n = self._system, setpoints.tracked, len(self._known)
        if tracked.tobytes() != self._solver.tracked.tobytes():
            self._solver = RigTarget(system, tracked)
        soon = setpoints.due_by(step + system.joining_steps)
        if soon or setpoints.deviations is not self._setpoints:
            moves = setpoints.deviations - self._setpoints
            for _, output, value in soon:
                moves[output] = max(moves[output], value - setpoints.values[output], key=abs)
            by_state = self._solver.implied(moves, np.zeros(n))[:n]
            by_state[system.output_states[moves != 0]] = moves[
                moves != 0
            ]  # also if not yet tracked
            monitor.expect(by_state)
        if monitor.known is not self._known or is_any(monitor.beyond):
            excess = monitor.disturbance - np.clip(monitor.disturbance, -monitor.box, monitor.box)
            load = monitor.known - self._known + excess
            monitor.expect(self._solver.implied(0 * self._setpoints, load)[:n])

    def _note(self, actuation: Actuation) -> None:
        """Take what the leaders have said of the last target's setpoints."""
        shortfall = actuation.shortfall
        if np.count_nonzero(shortfall) or self._is_short:
            self._steps_short = np.where(shortfall != 0, self._steps_short + 1, 0)
            self._is_short = bool(self._steps_short.any())
            patience = self._system.joining_steps if self._free else 0
            sides = np.array([shortfall < 0, shortfall > 0]) & (self._steps_short > patience)
            reach = np.where(sides, self._setpoints - shortfall, _ANYWHERE)
            before = _ANYWHERE if self._reach is None else self._reach
            self._reach = np.where(actuation.is_fresh(), reach, before)
