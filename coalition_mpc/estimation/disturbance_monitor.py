"""Compares each state with its prediction."""

from abc import ABC, abstractmethod

import numpy as np

from coalition_mpc.model.arrays import Floats, dense_if_small
from coalition_mpc.model.system import System


class Monitor(ABC):
    """Its arrays are replaced and never changed, since messages hold them.

    Each scheme has its own measure of activity, and may estimate loads.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._A, self._B = dense_if_small(system.A), dense_if_small(system.B)
        size = len(system.initial)
        self.prediction: Floats = np.zeros(size)
        self.disturbance: Floats = np.zeros(size)
        """The state minus its prediction."""
        self.beyond = np.zeros(size, dtype=bool)
        """Which states that took out of the declared box."""
        self.load: Floats = np.zeros(size)
        """A disturbance beyond the box that has lasted. The box is taken to lie around it."""
        self.activity: Floats = np.zeros(len(system.names))
        """Each subsystem's side of the coupling weights."""

    def start(self, state: Floats) -> None:
        """Take a state that nothing predicted, and forget the loads from before a stop."""
        self.prediction = state
        self.disturbance = self.load = np.zeros(len(state))
        self.beyond = np.zeros(len(state), dtype=bool)
        self.activity = self._activity_of(state)

    @abstractmethod
    def observe(self, state: Floats, reported: Floats, keep_load: bool) -> None:
        """Take a step's state, and the activity that the leaders last reported."""

    def predict(self, state: Floats, inputs: Floats) -> None:
        """Work out the next state."""
        self.prediction = self._A @ state + self._B @ inputs + self.load

    @abstractmethod
    def _activity_of(self, deviation: Floats) -> Floats:
        """Per subsystem: the size of a deviation of the state from rest."""
