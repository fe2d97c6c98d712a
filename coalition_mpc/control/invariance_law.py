"""The third term of the control law, which removes each unplanned disturbance in `h` steps."""

import numpy as np

from coalition_mpc.control.design import Design
from coalition_mpc.control.local_model import LocalModel, responses
from coalition_mpc.control.problem import TOLERANCE
from coalition_mpc.model.arrays import Floats


class InvarianceLaw:
    """Keeps the response to the last `h` disturbances, from the present step on."""

    def __init__(self, model: LocalModel, design: Design) -> None:
        self._n = model.states
        self.responses = responses(model, design.gains.reshape(design.horizon, -1, self._n))
        """Shape (h, axes, states): the response to one unit of disturbance."""
        self.error_response: Floats = np.zeros((design.horizon, len(model.scale)))
        """Row `l`: the unplanned error and its input `l` steps from now, if no more comes."""
        # What past disturbances may still add at each step ahead, leaving room for future ones.
        reserve = design.reserve.reshape(2, design.horizon, -1)
        bounds = reserve[:, ::-1].cumsum(axis=1)[:, ::-1]
        self._tube_bounds = tuple(bounds + np.outer([-TOLERANCE, TOLERANCE], model.scale)[:, None])
        self.margin: Floats = bounds[:, 0]
        """Shape (2, axes): the box of the unplanned error and its input."""

    def reset(self) -> None:
        """Start from no error."""
        self.error_response = 0 * self.error_response

    def start(self, error: Floats) -> None:
        """Start from an error, taken as a single disturbance."""
        self.error_response = self.responses @ error

    def observe(self, error: Floats) -> None:
        """Take the next step's error. What earlier disturbances do not explain is the newest."""
        earlier = self.error_response
        self.start(error - earlier[1, : self._n] if len(earlier) > 1 else error)
        self.error_response[:-1] += earlier[1:]

    def in_tube(self) -> bool:
        """Whether the error will keep to its margin, under any disturbance of the design."""
        (low, high), response = self._tube_bounds, self.error_response
        return not (np.count_nonzero(response < low) or np.count_nonzero(response > high))
