"""How far carts can coast once their motors are cut."""

import numpy as np
from scipy.linalg import expm

from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System

MOST_CARTS = 200
"""Beyond this, the dense matrices would take too long."""

_FIRST_ANGLE = 0.05  # rad of the fastest motion between two samples
_SAMPLES_PER_DOUBLING = 32  # of the time between samples
_LONGEST = 1e4  # s
_SETTLED = 1.01  # growth in the last doubling


def coasting_range(system: System) -> Floats:
    """Shape (2, carts): the least and the greatest position after a cut at any allowed state.

    With `x(t) = exp(A t) x(0)`, these are the extremes over `t`, and over `x(0)` within the limits.
    They are infinite for carts that neither friction nor a spring to a wall brings to rest.
    """
    a = discretize.cart_dynamics(system.rig)[0].toarray()
    low, high = system.state_limits
    interval = _FIRST_ANGLE / max(np.abs(np.linalg.eigvals(a)).max(), 1.0)
    transition, response = expm(a * interval), np.eye(len(a))[::2]
    extremes = before = system.state_limits[:, ::2]
    while interval * _SAMPLES_PER_DOUBLING < _LONGEST:
        before = extremes
        for _ in range(_SAMPLES_PER_DOUBLING):
            response = response @ transition
            rising, falling = np.maximum(response, 0), np.minimum(response, 0)
            least, greatest = rising @ low + falling @ high, rising @ high + falling @ low
            extremes = np.array([np.minimum(extremes[0], least), np.maximum(extremes[1], greatest)])
        transition, interval = transition @ transition, 2 * interval
    return np.where(extremes / before > _SETTLED, np.copysign(np.inf, extremes), extremes)
