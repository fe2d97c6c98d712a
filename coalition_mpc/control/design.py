"""A coalition's finished design: all that its leader needs besides the rig file."""

import hashlib
from dataclasses import dataclass

import numpy as np

from coalition_mpc.model.arrays import Floats
from coalition_mpc.partition import Coalition


@dataclass(frozen=True, slots=True, eq=False)
class Design:
    """An invariance law and the shares of the limits, in flat arrays so that it can be sent.

    A box reshapes to (2, axes): lower and upper bounds of the members' states, then inputs.
    """

    id: int
    members: Coalition
    horizon: int
    """Steps in which the invariance law removes a disturbance (h)."""
    gains: Floats
    """Reshapes to (h, inputs, states) (M)."""
    primary: Floats
    """The box of the nominal plan (alpha)."""
    secondary: Floats
    """The box of the planned error (beta)."""
    reserve: Floats
    """Reshapes to (2, h, axes). Summed over h, the box of the unplanned error (xi)."""
    neighbour_box: Floats
    """Reshapes to (2, the neighbours' states): where the neighbours' plans stay."""


def make_design(members: Coalition, horizon: int, *arrays: Floats) -> Design:
    """A design whose `id` is a fingerprint of its arrays, given in the order of its fields."""
    flat = [np.ravel(array) for array in arrays]
    content = repr((members, horizon)).encode() + b"".join(array.tobytes() for array in flat)
    fingerprint = int.from_bytes(hashlib.sha256(content).digest()[:7], "big") or 1
    return Design(fingerprint, members, horizon, *flat)
