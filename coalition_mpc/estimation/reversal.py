"""Finds a cart whose encoder or motor has the wrong sign."""

import numpy as np

from coalition_mpc.estimation.force_balance import ForceBalance
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig

_FORGETTING_FACTOR = 0.8  # per step
_DECISIVE_RATIO = 16  # between the squared residuals of two hypotheses


class ReversalDetector:
    """Compares how well right and reversed wiring explain each cart's acceleration.

    A push or a load is unexplained either way, so it is not taken for a reversal. `threshold` is
    the least unexplained acceleration of each cart that counts, m/s^2.
    """

    def __init__(self, rig: Rig, threshold: Floats) -> None:
        self._rig, self._squared_threshold = rig, threshold**2
        count = len(rig.carts)
        self._acceleration_while_off: Floats = np.zeros(count)
        self._means, self._squares = np.zeros((5, count)), np.zeros((5, count))
        self._proved_right = np.zeros(count, dtype=bool)

    def reset(self, balance: ForceBalance) -> None:
        """Drop the evidence, while the motors are off."""
        self._acceleration_while_off = balance.acceleration
        self._means[:], self._squares[:], self._proved_right[:] = 0, 0, False

    def inspect(self, balance: ForceBalance) -> str:
        """Returns a message that names a reversed cart, or "" if there is none."""
        changes = self._residuals(balance) - self._means  # what is steady proves nothing
        self._means += (1 - _FORGETTING_FACTOR) * changes
        self._squares = _FORGETTING_FACTOR * self._squares + changes**2
        motion, wired_right, motor_late, encoder_reversed, motor_reversed = self._squares
        reversal, threshold = np.minimum(encoder_reversed, motor_reversed), self._squared_threshold
        # Wiring that has once proved right stays right, whatever a later push looks like.
        self._proved_right[reversal > np.maximum(_DECISIVE_RATIO * wired_right, threshold)] = True
        suspect = (wired_right > threshold) & (motion > threshold / 4) & (motor_late > 2 * reversal)
        evidence = np.where(suspect & ~self._proved_right, wired_right, 0.0)
        ratios = evidence / (reversal + threshold / 400)
        i = int(ratios.argmax())
        if ratios[i] < _DECISIVE_RATIO:
            return ""
        return self._message(i, motor_is_likelier=4 * motor_reversed[i] < encoder_reversed[i])

    def _residuals(self, balance: ForceBalance) -> Floats:
        """The measured acceleration, and then what each of four hypotheses leaves unexplained.

        These are right wiring, a motor that is late, a reversed encoder and a reversed motor.
        """
        # Until the motors were enabled, a hand may have held the carts against their springs.
        (own, pull, motor), share_on = balance.terms_while_on()
        measured = balance.acceleration
        external = measured - own - (1 - share_on) * self._acceleration_while_off
        by_motor = external - pull
        return np.array(
            [measured, by_motor - motor, by_motor, external + pull + motor, by_motor + motor]
        )

    def _message(self, i: int, motor_is_likelier: bool) -> str:
        cart = self._rig.carts[i]
        encoder = "its encoder is reversed (hardware.sign)"
        motor = "its motor is reversed (force_gain)"
        if not cart.driven:
            likely = encoder
        elif motor_is_likelier:
            likely = f"{motor}, or else {encoder}"
        else:
            likely = f"{encoder}, or else {motor}"
        return (
            f"{cart.name} moves against the forces on it: most likely {likely}. "
            "Check with `coalition-mpc pulse`"
        )
