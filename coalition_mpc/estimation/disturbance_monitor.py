"""Compares each state with its prediction."""

from abc import ABC, abstractmethod

import numpy as np

from coalition_mpc.model.arrays import Floats, dense_if_small
from coalition_mpc.model.controlled import ControlledSystem


class Monitor(ABC):
    """Computes disturbance = x - prediction, where prediction = A x + B u + load of the last step.

    Each scheme has its own measure of activity, and may estimate loads. The arrays are replaced
    and never changed in place, since messages hold them.
    """

    def __init__(self, system: ControlledSystem) -> None:
        self._system = system
        self._A, self._B = dense_if_small(system.A), dense_if_small(system.B)
        size = len(system.initial)
        self.prediction: Floats = np.zeros(size)
        self.disturbance: Floats = np.zeros(size)
        """The state minus its prediction."""
        self.beyond = np.zeros(size, dtype=bool)
        """Per state: whether its disturbance is outside the declared box."""
        self.upset = np.zeros(size, dtype=bool)
        """Per state: whether it is `beyond`, or its load has just changed."""
        self.load: Floats = np.zeros(size)
        """The known and the estimated load, per period. The box is centred on their sum."""
        self.known: Floats = np.zeros(size)
        self.box = system.disturbance
        """Half-widths of the box that the designs in force allow for."""
        self.drift: Floats = np.zeros(size)
        """The same with its part inside the box. The target allows for it, to leave no offset."""
        self.activity: Floats = np.zeros(len(system.names))
        """Per subsystem: how far it is from rest. The coupling weights are computed from it."""

    def start(self, state: Floats) -> None:
        """Take the first state of a run, or the first after a stop, and forget estimated loads."""
        self.prediction = state
        self.disturbance, self.load, self.drift = np.zeros(len(state)), self.known, self.known
        self.beyond = self.upset = np.zeros(len(state), dtype=bool)
        self.activity = self._activity_of(state)

    @abstractmethod
    def observe(self, state: Floats, reported: Floats, keep_load: bool) -> None:
        """Take a step's state, and the activity that the leaders last reported."""

    def tell(self, known: Floats) -> None:
        """Take the known load from this step on."""
        change, self.known = known - self.known, known
        self.load, self.drift = self.load + change, self.drift + change
        self.upset = self.upset | (np.abs(change) > self._system.tolerated(0 * change))
        self.expect(change)

    def retune(self, system: ControlledSystem) -> None:
        """Take the same system with other settings."""
        self._system = system

    def allow(self, box: Floats) -> None:
        """Take the box of the designs that have come into force."""
        self.box = box

    def expect(self, move: Floats) -> None:
        """Count a sudden move of the target as activity."""
        self.activity = np.maximum(self.activity, self._activity_of(move))

    def predict(self, state: Floats, inputs: Floats) -> None:
        """Predict the next state: A x + B u + load."""
        self.prediction = self._A.dot(state) + self._B.dot(inputs) + self.load

    @abstractmethod
    def _activity_of(self, deviation: Floats) -> Floats:
        """Per subsystem: the size of a deviation of the state from rest."""
