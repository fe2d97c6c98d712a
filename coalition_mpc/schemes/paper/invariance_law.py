"""The third term of the control law, which removes each unplanned disturbance in `h` steps."""

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.local_model import LocalModel, responses
from coalition_mpc.model.arrays import Floats


class InvarianceLaw:
    """The invariance law, as feedback on the last h unplanned disturbances.

        e_hat(k) = sum_{l=0}^{h-1} D_l w_hat(k-1-l)
        f_hat(k) = sum_{l=0}^{h-1} M_l w_hat(k-1-l)

    The first equation gives the newest w_hat, since D_0 = I. The paper uses a minimal selection
    map for this term. This linear form needs no online optimization.
    """

    def __init__(self, model: LocalModel, design: Design) -> None:
        self._n = model.states
        self.responses = responses(model, design.gains.reshape(design.horizon, -1, self._n))
        """Shape (h, axes, states): Phi_l."""
        self.error_response: Floats = np.zeros((design.horizon, len(model.scale)))
        """Row j: (e_hat, f_hat) in j steps from now, if no further disturbance comes."""
        reserve = design.reserve.reshape(2, design.horizon, -1)
        self.margin: Floats = reserve[:, ::-1].cumsum(axis=1)[:, -1]
        """Shape (2, axes): the box of the unplanned error and its input."""

    def reset(self) -> None:
        """Start from no error."""
        self.error_response = 0 * self.error_response

    def start(self, error: Floats) -> None:
        """Start from e_hat = `error`, as if a single disturbance had caused it."""
        self.error_response = self.responses @ error

    def observe(self, error: Floats) -> None:
        """Take `error` as the next step's e_hat(k), and find the newest disturbance.

        w_hat(k-1) = e_hat(k) - sum_{l=1}^{h-1} D_l w_hat(k-1-l)
        """
        earlier = self.error_response
        self.start(error - earlier[1, : self._n] if len(earlier) > 1 else error)
        self.error_response[:-1] += earlier[1:]
