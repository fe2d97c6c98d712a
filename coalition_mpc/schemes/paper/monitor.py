"""The paper's measure of activity."""

import numpy as np

from coalition_mpc.estimation.disturbance_monitor import Monitor
from coalition_mpc.model.arrays import Floats


class PaperMonitor(Monitor):
    """The activity of subsystem i is |x_i|. Disturbances are not compared with the declared box."""

    def observe(self, state: Floats, reported: Floats, keep_load: bool) -> None:
        """Take a step's state. Leaders report no activity, and there is no load."""
        self.disturbance = state - self.prediction
        self.activity = self._activity_of(state)

    def _activity_of(self, deviation: Floats) -> Floats:
        return np.asarray(np.sqrt(np.add.reduceat(deviation**2, self._system.first_states)))
