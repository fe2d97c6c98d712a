"""Predicts how fast a serial device must count while a program moves the carts."""

from collections.abc import Callable

import numpy as np

from coalition_mpc.backends.serial.protocol import UNO_COUNTING_RATE
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig

_USED_SHARE = 0.7  # of what the firmware can count; a guessed mass can be a third off
_LONGEST_PREDICTION = 20_000  # steps


def countable_share(rig: Rig, forces: Callable[[int, Floats], Floats], steps: int) -> float:
    """The factor, at most 1, that keeps a linear program's motion from rest countable on an Uno."""
    transition, per_force = (
        matrix.toarray()
        for matrix in discretize.exact_hold(*discretize.cart_dynamics(rig), rig.period)
    )
    per_force = per_force[:, [cart.driven for cart in rig.carts]]
    steps_per_metre = 1 / discretize.encoder_steps(rig)
    state, allowed = np.zeros(len(transition)), _USED_SHARE * UNO_COUNTING_RATE
    peak = allowed
    for step in range(min(steps, _LONGEST_PREDICTION)):
        state = transition @ state + per_force @ forces(step, state)
        peak = max(peak, float(np.abs(state[1::2]) @ steps_per_metre))
    return allowed / peak
