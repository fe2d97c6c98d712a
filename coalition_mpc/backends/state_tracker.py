"""Turns a real rig's encoder readings into the state that its bridge reports."""

from dataclasses import dataclass

import numpy as np

from coalition_mpc.estimation.encoder_faults import EncoderFaultDetector
from coalition_mpc.estimation.estimator import Estimator, design_observer
from coalition_mpc.estimation.resolution import resolving_steps
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System

_SETTLING = 10  # times `resolving_steps`, before the velocities are trusted


@dataclass(frozen=True, eq=False)
class EarlyReadings:
    """Describes readings that were not taken at their tick."""

    age: Floats
    """How long before the tick each was taken, s."""
    at_tick: Floats
    """What each encoder would have read at the tick, judged by its own readings alone, m."""


class StateTracker:
    """Calibrates the readings, and passes them to the estimator and the encoder fault detector."""

    def __init__(self, declared: System) -> None:
        rig = declared.rig
        self.estimator = Estimator(design_observer(declared), rig.period)
        self.settling_ticks = _SETTLING * resolving_steps(rig)
        self.lag = 0
        """The ticks that a measurement takes to reach the host."""
        self._fault_detector = EncoderFaultDetector(declared)
        self._signs = np.array([cart.hardware.sign for cart in rig.carts], dtype=float)
        self._zeros = np.array([cart.hardware.zero for cart in rig.carts])
        self._start_tick: int | None = None
        self._state = np.zeros(2 * len(rig.carts))
        self._measurements: dict[int, Floats] = {}

    @property
    def is_started(self) -> bool:
        """Whether the estimator has had a position of every cart since the last `restart`."""
        return self._start_tick is not None

    @property
    def is_settled(self) -> bool:
        """Whether the estimator has run long enough for its velocities to be trusted."""
        start = self._start_tick
        return start is not None and self.estimator.tick >= start + self.settling_ticks

    def restart(self) -> None:
        """Start the estimator again, from the next readings that include every cart."""
        self._start_tick = None

    def measure(
        self, tick: int, readings: Floats, early: EarlyReadings | None, motors_on: bool
    ) -> str:
        """Take the encoders' readings, m. Returns the encoder fault that they show, or ""."""
        raw = self._calibrated(readings)
        if not self.is_started:
            if not np.isnan(raw).any():
                self._start_tick = tick
                self.estimator.start(tick, raw, self.lag)
            return ""
        forces = self.estimator.acting_force(tick - 1)
        # The estimator brings early readings to the tick by the model, so those are no measurement.
        positions = self.estimator.measure(tick, raw, None if early is None else early.age)
        self._measurements[tick] = raw if early is None else self._calibrated(early.at_tick)
        return self._fault_detector.inspect(tick, raw, positions, forces, motors_on)

    def predict(self, tick: int) -> Floats:
        """The state at which this tick's input acts. Until the start, the last prediction stays."""
        if self.is_started:
            self._state = self.estimator.predict(tick)
        return self._state

    def pop_measurement(self, tick: int) -> Floats | None:
        """The positions due to arrive at this tick, or None. Older ones are dropped."""
        due = tick - self.lag
        measurement = self._measurements.get(due)
        self._measurements = {t: value for t, value in self._measurements.items() if t > due}
        return measurement

    def _calibrated(self, readings: Floats) -> Floats:
        return np.asarray(self._signs * (readings - self._zeros))
