"""The emulator's motors, which follow their inputs after a dead time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from coalition_mpc.emulator.scheduler import Scheduler
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig


class Motors:
    """`report` gets each event in words, and `record` is called whenever the inputs are set."""

    def __init__(
        self,
        rig: Rig,
        dead_time: float,
        scheduler: Scheduler,
        report: Callable[[str], None],
        record: Callable[[], None],
    ) -> None:
        self._dead_time, self._scheduler = dead_time, scheduler
        self._report, self._record = report, record
        self._gains = np.array([cart.force_gain if cart.driven else 0.0 for cart in rig.carts])
        self._motor_mask = np.where(self._gains != 0, 1.0, 0.0)
        self._times_enabled = 0
        self.enabled = False
        self.inputs = np.zeros(len(rig.carts))
        """What each cart's motor is really given."""

    @property
    def forces(self) -> Floats:
        """The motor's force on each cart, N."""
        return np.asarray(self._gains * self.inputs)

    def enable(self) -> None:
        """Switch the motors on."""
        self.enabled = True
        self._times_enabled += 1
        self._report("motors enabled")

    def drive(self, inputs: Floats) -> None:
        """Apply an input for each cart after the dead time, unless the motors are cut first."""
        apply = partial(self._apply, inputs, self._times_enabled)
        self._scheduler.call_later(self._dead_time, apply)

    def cut(self, cause: str) -> None:
        """Switch the motors off at once."""
        was_enabled = self.enabled
        self.enabled, self.inputs = False, np.zeros(len(self.inputs))
        if was_enabled:
            self._report(f"motors at zero: {cause}")
            self._record()

    def _apply(self, inputs: Floats, times_enabled: int) -> None:
        if self.enabled and self._times_enabled == times_enabled:
            self.inputs = inputs * self._motor_mask
            self._record()
