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

_LARGEST_MEAN_SHARE = 1.2  # above this, even equal shares would exceed every limit
_LARGEST_PROGRAM = 4000  # about a second of HiGHS
_SECONDARY_FLOOR = 1e-3  # of each limit; without it the secondary box can have no width


class RobustDesigner(Designer):
    """Departs from the paper in its disturbance set, and in having no common scale factors.

        W      = A_cd X_d + the box of the remainder r
        margin = sum_l box(Phi_l W) + 0.001 limits

    The last term is left out for a coalition without coupling.
    """

    def _disturbance(self, model: LocalModel, neighbours: Floats) -> Zonotope:
        generators = np.hstack([model.coupling, np.eye(model.states)])
        return Zonotope(generators, np.hstack([neighbours, model.remainder]))

    def _unplanned_tube(self, whole: Tube, unplanned: Zonotope) -> Tube:
        """Keep the gains of step 1, where the paper solves the design program again.

        Their response to any admissible plan of the neighbours then fits in the secondary box.
        """
        return Tube(whole.model, whole.gains, margin_of(whole.model, whole.gains, unplanned))

    def _fit(self, model: LocalModel, disturbance: Zonotope, horizon: int) -> Tube:
        """Use `columnwise_gains`, or `optimal_gains` if one axis's share is too large."""

        def tube(gains: Floats) -> Tube:
            margin = margin_of(model, gains, disturbance)
            if model.coupling.any():
                margin = margin + _SECONDARY_FLOOR * model.limits
            return Tube(model, gains, margin)

        columnwise = tube(columnwise_gains(model, horizon))
        # The full program evens out the shares. It is slow, so solve it only where that can help.
        shares = columnwise.shares
        may_improve = shares.max() > GOOD_SHARE and shares.mean() < _LARGEST_MEAN_SHARE
        if not may_improve or program_size(model, disturbance, horizon) > _LARGEST_PROGRAM:
            return columnwise
        try:
            gains = optimal_gains(model, disturbance, horizon, "per axis")
        except SolverError:
            if shares.max() >= 1:
                raise
            return columnwise
        return columnwise if gains is None else tube(gains)
