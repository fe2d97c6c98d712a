"""Tells a reversed or a frozen measurement from a cart that is merely pushed, loaded or stuck."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.schema import Rig
from coalition_mpc.model.system import System
from coalition_mpc.plant.estimator import quick

_FRICTION = 0.15  # of a motor's force: what sticking and slipping may change
_BOXES = 3  # likewise, in declared disturbances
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


def stride(rig: Rig) -> int:
    """The periods over which a gentle force moves every cart by more than its encoder's step."""
    inertia = np.array([2 * cart.hardware.scale * cart.mass for cart in rig.carts])
    return math.ceil(math.sqrt((inertia / (_ROUNDING * motor_forces(rig))).max()) / rig.period)


class Sentinel:
    """Weighs each cart's measured acceleration against the forces on it. All are in m/s^2."""

    def __init__(self, declared: System) -> None:
        self._rig = rig = declared.rig
        self._masses = masses = np.array([cart.mass for cart in rig.carts])
        count, self._stride = len(masses), stride(rig)
        entries = discretize.cart_dynamics(rig)[0][1::2].tocoo()
        rows = entries.row + count * (entries.row != entries.col // 2)
        self._passive = quick(
            sparse.csr_array((entries.data, (rows, entries.col)), (2 * count, 2 * count))
        )
        """From a state to what each cart's own motion does to it, then to its neighbours' pull."""
        self._notable = np.maximum(
            _FRICTION * motor_forces(rig) / masses, _BOXES * declared.disturbance[1::2] / rig.period
        )
        rising = np.arange(self._stride) + 0.5
        self._weights = np.concatenate([rising, rising[::-1]]) / self._stride**2
        self._positions = np.zeros((2 * self._stride + 1, count))
        self._terms = np.zeros((2 * self._stride, 3, count))
        self._enabled = np.zeros(2 * self._stride)
        self._unexplained = np.zeros((2 * self._stride + 1, count))
        self._load, self._frozen = np.zeros(count), np.zeros(count)
        self._raw: Floats = np.zeros(count)
        self._still: Floats = np.zeros(count)
        self._squares = np.zeros((5, count))
        self._tick, self._unbroken = 0, 0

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
        _append(self._enabled, on)
        if self._unbroken < 2 * self._stride:
            return ""
        first, middle, _ = self._positions[:: self._stride]
        measured = (first - 2 * middle + positions) / (self._stride * period) ** 2
        _append(self._unexplained, measured - self._weights @ self._terms.sum(axis=1))
        if not on:
            self._load = self._unexplained[-1].copy()
            self._squares[:], self._frozen[:] = 0.0, 0.0
            return ""
        return self._find_reversal(measured) or self._find_frozen()

    def _find_reversal(self, measured: Floats) -> str:
        """A push or a load is unexplained either way. Only a reversal is explained by one."""
        # Until the motors were enabled, something held the carts against their springs.
        own, pull, motor = np.einsum("t,tkc->kc", self._weights * self._enabled, self._terms)
        driven = measured - own
        pulled = driven - pull
        misfits = [measured, pulled - motor, pulled, driven + pull + motor, pulled + motor]
        self._squares = _MEMORY * self._squares + np.square(misfits)
        moved, as_wired, motor_late, encoder, motor = self._squares
        reversal = np.minimum(encoder, motor)
        closer = as_wired / (reversal + (self._notable / 20) ** 2)
        closer *= (as_wired > self._notable**2) & (moved > (self._notable / 4) ** 2)
        closer *= motor_late > 2 * reversal
        i = int(closer.argmax())
        if closer[i] < _CLOSER:
            return ""
        cart = self._rig.carts[i]
        causes = ["its encoder is reversed (hardware.sign)", "its motor is reversed (force_gain)"]
        if motor[i] < encoder[i]:
            causes.reverse()
        likely = f"{causes[0]}, or else {causes[1]}" if cart.driven else causes[0]
        return (
            f"{cart.name} moves against the forces on it: most likely {likely}. "
            "Check with `coalition-mpc pulse`"
        )

    def _find_frozen(self) -> str:
        """A steady load can keep a cart still for ever, but not against a force that changes."""
        still = self._still >= 2 * self._stride
        self._load = np.where(still, self._load, self._unexplained[1])
        change = np.abs(self._unexplained[-1] - self._load)
        self._frozen = (self._frozen + 1) * (still & (change > self._notable))
        i = int(self._frozen.argmax())
        if self._frozen[i] < _FROZEN_STEPS * self._stride:
            return ""
        return (
            f"the measurement of {self._rig.names[i]} is frozen: it stays the same though the "
            f"force on the cart has changed by {change[i] * self._masses[i]:.2g} N. Its encoder "
            "is unplugged, its motor has no power, or it is jammed"
        )


def _append(history: Floats, newest: Any) -> None:
    history[:-1] = history[1:]
    history[-1] = newest
