"""What the bridges to real rigs share: a grid of ticks, the estimator and the sentinel.

A command comes at a varying moment within its period. Each bridge holds it until the next tick, so
that it acts at a known moment and for exactly one period, and reports the state predicted for then.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable

import numpy as np

from coalition_mpc.backends.interface import Reading
from coalition_mpc.errors import InputError
from coalition_mpc.estimation.encoder_faults import EncoderFaultDetector, resolving_steps
from coalition_mpc.estimation.estimator import Estimator, design_observer
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats, dense_if_small
from coalition_mpc.rigfile.schema import Rig
from coalition_mpc.schemes.selection import build_system

_READY = 10.0  # s, and some periods for settling
_SETTLING = 10  # strides of measurements before the velocities are trusted


class Bridge(ABC):
    """A `Backend`. Its ticks lie a period apart on `clock`, from the first `read` on."""

    def __init__(self, rig: Rig, clock: Callable[[], float]) -> None:
        declared = build_system(rig)
        self.rig, self._clock = rig, clock
        self.tick = -1
        """The tick of the last `read`."""
        self.suspicious = True
        """Whether a reversed or a frozen measurement is a fault."""
        self.impatient = False
        """Whether a rig that is not ready within about ten seconds raises `InputError`."""
        self.troubles: Counter[str] = Counter()
        """How often each thing that the bridge rides out has happened."""
        self._origin = 0.0
        self._estimator = Estimator(design_observer(declared), rig.period)
        self._fault_detector, self._settling = (
            EncoderFaultDetector(declared),
            _SETTLING * resolving_steps(rig),
        )
        self._to_forces = dense_if_small(discretize.motor_gains(rig))
        self._signs = np.array([cart.hardware.sign for cart in rig.carts], dtype=float)
        self._zeros = np.array([cart.hardware.zero for cart in rig.carts])
        self._nothing = np.full(len(rig.carts), np.nan)
        self._state = np.zeros(2 * len(rig.carts))
        self._measurements: dict[int, Floats] = {}
        self._patience = rig.step_at(rig.timeout)
        self._started: int | None = None  # the estimator's first tick
        self._enabled: int | None = None  # the first tick with the motors on
        self._lag = 0  # ticks that a measurement takes to get here
        self._alarm = ""  # reported once, or until the halt that it causes

    def time_of(self, tick: int) -> float:
        """When a tick is due, on the clock."""
        return self._origin + tick * self.rig.period

    def read(self) -> Reading:
        """The state at which the next input will take effect."""
        now = self._clock()
        if self.tick < 0:
            self._origin = now
        # Like the plant's clock, skip a tick that is more than half a period late.
        self.tick = max(self.tick + 1, round((now - self._origin) / self.rig.period))
        fault = self._exchange(now)
        if self._started is not None:
            self._state = self._estimator.predict(self.tick + 1)
        if not fault and (
            self._started is None or self._estimator.tick < self._started + self._settling
        ):
            fault = "the estimate is settling"
        self.impatient &= bool(fault)
        if self.impatient and self.tick > self.rig.step_at(_READY) + 4 * self._settling:
            raise InputError(fault)
        measurement = self._measurements.get(self.tick - self._lag, self._nothing)
        self._measurements = {
            tick: at for tick, at in self._measurements.items() if tick > self.tick - self._lag
        }
        if not fault and measurement is self._nothing:
            self.troubles["late or lost measurements"] += 1
        fault, self._alarm = self._alarm or fault, self._alarm * (self._enabled is not None)
        return Reading(self._state, measurement, fault)

    def apply(self, inputs: Floats) -> None:
        """Drive the motors from the next tick on."""
        if not np.isfinite(inputs).all():
            self.halt()
            self._alarm = "an input is not a finite number"
            return
        if self._enabled is None:
            self._enabled = self.tick + 1
            self._estimator.release(self._enabled)
        self._drive(inputs)

    def halt(self) -> None:
        """Send zero at once, and disable the motors."""
        self._cut()
        self._enabled, self._alarm = None, ""
        forces = self._estimator.forces
        for tick in [tick for tick in forces if tick >= self.tick]:
            del forces[tick]

    @abstractmethod
    def close(self) -> None:
        """Halt, and let go of the rig."""

    @abstractmethod
    def _exchange(self, now: float) -> str:
        """Do this tick's talking, and pass what is new to `_measure`. The fault, or nothing."""

    @abstractmethod
    def _drive(self, inputs: Floats) -> None:
        """See that these inputs begin at the next tick."""

    @abstractmethod
    def _cut(self) -> None:
        """Send zero."""

    def _measure(self, tick: int, readings: Floats, age: Floats | None = None) -> None:
        """Take the encoders' readings, m."""
        estimator, positions = self._estimator, self._signs * (readings - self._zeros)
        if self._started is None:
            if not np.isnan(positions).any():
                self._started = tick
                estimator.start(tick, positions, self._lag)
            return
        forces, raw = estimator.acting(tick - 1), positions
        positions = self._measurements[tick] = estimator.measure(tick, positions, age)
        enabled = self._enabled is not None and tick > self._enabled
        finding = self._fault_detector.inspect(tick, raw, positions, forces, enabled)
        if self.suspicious:
            self._alarm = self._alarm or finding
