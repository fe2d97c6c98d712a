"""Tells a reversed or a frozen measurement from a cart that is merely pushed, loaded or stuck."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats, dense_if_small
from coalition_mpc.model.system import System
from coalition_mpc.rigfile.schema import Rig

_FRICTION = 0.15  # of a motor's force: what sticking and slipping may change
_SPRING_ERROR = 0.3  # of the neighbours' pull
_ROUNDING = 0.05  # of a motor's force: what an encoder's steps may feign
_MEMORY = 0.8  # per step
_CLOSER = 16  # how much smaller a reversal must make the squared unexplained force
_FROZEN_STEPS = 2


def motor_forces(rig: Rig) -> Floats:
    """What each cart's motor can exert either way, N. Without one, what the weakest can."""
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
    return math.ceil(math.sqrt((inertia / (_ROUNDING * motor_forces(rig))).max()) / rig.period)


class EncoderFaultDetector:
    """Weighs each cart's measured acceleration against the forces on it. All are in m/s^2."""

    def __init__(self, declared: System) -> None:
        self._rig = rig = declared.rig
        self._masses = masses = np.array([cart.mass for cart in rig.carts])
        count, self._stride = len(masses), resolving_steps(rig)
        self._span = self._stride * rig.period
        # From a state to what each cart's own motion does to it, and then to its neighbours' pull.
        entries = discretize.cart_dynamics(rig)[0][1::2].tocoo()
        rows = entries.row + count * (entries.row != entries.col // 2)
        self._passive = dense_if_small(
            sparse.csr_array((entries.data, (rows, entries.col)), (2 * count, 2 * count))
        )
        self._notable = np.maximum(
            _FRICTION * motor_forces(rig) / masses, 2 * declared.disturbance[1::2] / rig.period
        )
        rising = np.arange(self._stride) + 0.5
        self._weights = np.concatenate([rising, rising[::-1]]) / self._stride**2
        self._tick, self._unbroken = 0, 0
        # Histories, with the newest last.
        self._positions = np.zeros((2 * self._stride + 1, count))
        self._terms = np.zeros((2 * self._stride, 3, count))  # own, pull, motor
        self._on = np.zeros(2 * self._stride)
        self._balances = np.zeros((2 * self._stride + 1, 2, count))  # unexplained, pull
        # For reversals.
        self._coasting: Floats = np.zeros(count)
        self._means, self._squares = np.zeros((5, count)), np.zeros((5, count))
        self._proved = np.zeros(count, dtype=bool)
        # For frozen measurements.
        self._raw: Floats = np.zeros(count)
        self._still, self._frozen = np.zeros(count), np.zeros(count)
        self._last_moving = np.zeros((2, count))

    def inspect(self, tick: int, raw: Floats, positions: Floats, forces: Floats, on: bool) -> str:
        """What is wrong, or nothing.

        `raw` is what the encoders said, and `positions` is that brought to the moment of the tick.
        `forces` are the motors' in the period before it, and `on` says whether they were enabled.
        """
        if np.isnan(positions).any():
            return ""
        self._still, self._raw = (self._still + 1) * (raw == self._raw), raw
        self._unbroken = self._unbroken + 1 if tick == self._tick + 1 else 0
        self._tick, last, period = tick, self._positions[-1], self._rig.period
        midway = np.column_stack([(positions + last) / 2, (positions - last) / period]).ravel()
        _append(self._terms, [*(self._passive @ midway).reshape(2, -1), forces / self._masses])
        _append(self._positions, positions)
        _append(self._on, on)
        if self._unbroken < 2 * self._stride:
            return ""
        first, middle, _ = self._positions[:: self._stride]
        measured = (first - 2 * middle + positions) / self._span**2
        terms = np.einsum("t,tkc->kc", self._weights, self._terms)
        _append(self._balances, [measured - terms.sum(axis=0), terms[1]])
        if not on:
            self._coasting, self._last_moving = measured, self._balances[-1].copy()
            self._means[:], self._squares[:], self._frozen[:], self._proved[:] = 0, 0, 0, False
            return ""
        frozen = self._find_dead_stop(np.abs(middle - first) / self._span) or self._find_frozen()
        return frozen or self._find_reversal(measured)

    def _find_reversal(self, measured: Floats) -> str:
        """A push or a load is unexplained either way. Only a reversal is explained by one."""
        # Until the motors were enabled, a hand may have held the carts against their springs.
        weights = self._weights * self._on
        own, pull, motor = np.einsum("t,tkc->kc", weights, self._terms)
        driven = measured - own - (1 - weights.sum()) * self._coasting
        pulled = driven - pull
        misfits = np.array(
            [measured, pulled - motor, pulled, driven + pull + motor, pulled + motor]
        )
        changes = misfits - self._means  # what is steady proves nothing
        self._means += (1 - _MEMORY) * changes
        self._squares = _MEMORY * self._squares + changes**2
        moved, as_wired, motor_late, encoder, motor = self._squares
        reversal, notable = np.minimum(encoder, motor), self._notable**2
        # Wiring that has once proved right stays right, whatever a later push looks like.
        self._proved |= reversal > np.maximum(_CLOSER * as_wired, notable)
        suspect = (as_wired > notable) & (moved > notable / 4) & (motor_late > 2 * reversal)
        closer = (suspect & ~self._proved) * as_wired / (reversal + notable / 400)
        i = int(closer.argmax())
        if closer[i] < _CLOSER:
            return ""
        cart = self._rig.carts[i]
        causes = ["its encoder is reversed (hardware.sign)", "its motor is reversed (force_gain)"]
        if cart.driven and 4 * motor[i] < encoder[i]:
            causes.reverse()
        likely = f"{causes[0]}, or else {causes[1]}" if cart.driven else causes[0]
        return (
            f"{cart.name} moves against the forces on it: most likely {likely}. "
            "Check with `coalition-mpc pulse`"
        )

    def _find_dead_stop(self, speeds: Floats) -> str:
        """Hardly any push takes a cart from speed to the very same count."""
        braking = np.minimum(speeds / self._span, np.abs(self._balances[-1, 0]))
        for i in np.flatnonzero((self._still == self._stride) & (braking > 2 * self._notable)):
            return self._say_frozen(int(i), f"it stopped dead from {speeds[i]:.2g} m/s")
        return ""

    def _find_frozen(self) -> str:
        """A steady load can keep a cart still for ever, but not against a force that changes."""
        still = self._still >= 2 * self._stride
        self._last_moving = np.where(still, self._last_moving, self._balances[1])
        change, of_pull = np.abs(self._balances[-1] - self._last_moving)
        beyond = still & (change > self._notable + _SPRING_ERROR * of_pull)
        self._frozen = (self._frozen + 1) * beyond
        i = int(self._frozen.argmax())
        if self._frozen[i] < _FROZEN_STEPS * self._stride:
            return ""
        force = change[i] * self._masses[i]
        return self._say_frozen(i, f"the force on it has changed by {force:.2g} N to no effect")

    def _say_frozen(self, i: int, evidence: str) -> str:
        return (
            f"the measurement of {self._rig.names[i]} is frozen: {evidence}. Its encoder is "
            "unplugged, its motor has no power, or it is jammed"
        )


def _append(history: Floats, newest: Any) -> None:
    history[:-1] = history[1:]
    history[-1] = newest
