"""How strong a rig's motors are, and how soon its encoders show the effect of a small force."""

import math

import numpy as np

from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig

_RESOLVED_FORCE = 0.05  # of a motor's force: the most that an encoder's rounding may look like


def motor_forces(rig: Rig) -> Floats:
    """Each motor's largest force in both directions, N. A cart without one gets the weakest's."""
    forces = np.array(
        [
            abs(cart.force_gain) * min(map(abs, cart.limits.input or ())) if cart.driven else 0.0
            for cart in rig.carts
        ]
    )
    return np.where(forces > 0, forces, forces[forces > 0].min())


def resolving_steps(rig: Rig) -> int:
    """The periods over which a gentle force moves every cart by more than its encoder's step."""
    inertia = np.array([2 * cart.hardware.scale * cart.mass for cart in rig.carts])
    return math.ceil(
        math.sqrt((inertia / (_RESOLVED_FORCE * motor_forces(rig))).max()) / rig.period
    )
