"""The robust design: a margin of its own on each side of each axis."""

import numpy as np

from coalition_mpc.control.designer import GOOD_SHARE, Designer, Tube, margin_of
from coalition_mpc.control.invariance import (
    SolverError,
    Zonotope,
    columnwise_gains,
    optimal_gains,
    program_size,
)
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Floats

_HOPELESS = 1.2  # a mean share; spreading it evenly would still overdraw every axis
_LARGEST_PROGRAM = 4000  # about a second of HiGHS
_SECONDARY_FLOOR = 1e-3  # of each limit; without it the secondary box can be flat


class RobustDesigner(Designer):
    """The tube also holds the declared disturbance, far couplings and other coalitions' inputs."""

    def _disturbance(self, model: LocalModel, neighbours: Floats) -> Zonotope:
        generators = np.hstack([model.coupling, np.eye(model.states)])
        return Zonotope(generators, np.hstack([neighbours, model.remainder]))

    def _unplanned_tube(self, whole: Tube, unplanned: Zonotope) -> Tube:
        """The same gains, so that their answer to any plan solves the secondary problem."""
        return Tube(whole.model, whole.gains, margin_of(whole.model, whole.gains, unplanned))

    def _fit(self, model: LocalModel, disturbance: Zonotope, horizon: int) -> Tube:
        def tube(gains: Floats) -> Tube:
            floor = _SECONDARY_FLOOR * model.limits * model.coupling.any()
            return Tube(model, gains, margin_of(model, gains, disturbance) + floor)

        columnwise = tube(columnwise_gains(model, horizon))
        # Spreading the burden over the axes takes the whole program, so only where it can matter.
        hopeful = columnwise.shares.max() > GOOD_SHARE and columnwise.shares.mean() < _HOPELESS
        if not hopeful or program_size(model, disturbance, horizon) > _LARGEST_PROGRAM:
            return columnwise
        try:
            gains = optimal_gains(model, disturbance, horizon, "per axis")
        except SolverError:
            if columnwise.shares.max() >= 1:
                raise
            return columnwise
        return columnwise if gains is None else tube(gains)
