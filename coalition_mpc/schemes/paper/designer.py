"""The paper's design: one scale factor for the states, and one for the inputs."""

import numpy as np

from coalition_mpc.control.designer import Designer, Tube, margin_of
from coalition_mpc.control.invariance import Zonotope, columnwise_gains, optimal_gains
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Floats


class PaperDesigner(Designer):
    """The disturbance is the coupling alone, and the margin is (eta X, theta U).

    W = A_cd X_d,    alpha_x = 1 - eta,    alpha_u = 1 - theta,    beta = 1 - alpha - xi
    """

    def _disturbance(self, model: LocalModel, neighbours: Floats) -> Zonotope:
        return Zonotope(model.coupling, neighbours)

    def _unplanned_tube(self, whole: Tube, unplanned: Zonotope) -> Tube:
        """Solve the design program again, for W_hat. Its eta and theta are xi_x and xi_u."""
        inner = self._fit(whole.model, unplanned, len(whole.gains))
        if (inner.shares <= whole.shares).all():
            return inner
        # The new gains need more than the margin. The first ones suit any smaller set too.
        return Tube(whole.model, whole.gains, margin_of(whole.model, whole.gains, unplanned))

    def _fit(self, model: LocalModel, disturbance: Zonotope, horizon: int) -> Tube:
        """Minimize eta + theta. Without coupling, the gains and the margin are zero."""
        if not disturbance.generators.any():
            gains = np.zeros((horizon, model.B.shape[1], model.states))
            return Tube(model, gains, np.zeros_like(model.limits))
        found = optimal_gains(model, disturbance, horizon, "scale factors")
        # If the program is infeasible, other gains can still show which limit is too small.
        gains = columnwise_gains(model, horizon) if found is None else found
        shares = (margin_of(model, gains, disturbance) / model.limits).max(axis=0)
        for part in np.split(shares, [model.states]):
            part[:] = part.max(initial=0.0)
        return Tube(model, gains, shares * model.limits)
