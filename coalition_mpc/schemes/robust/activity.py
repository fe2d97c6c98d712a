"""How far a coalition's plan takes each member from its target."""

import numpy as np

from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import ControlledSystem

_LEAST_RANGE = 0.01  # of the extent, if the noise fills that
_NOISE_DEVIATIONS = 3  # a state is not active within this many standard deviations of its target


class Activity:
    """Per member: the largest (|x - x_s| - noise) / (|extent| - noise) in its plan, or 0."""

    def __init__(
        self, system: ControlledSystem, model: LocalModel, spread: Floats, rows: int
    ) -> None:
        noise, extent = _NOISE_DEVIATIONS * spread, np.abs(model.extent[:, : model.states])
        below, above = np.maximum(extent - noise, _LEAST_RANGE * extent)
        sizes = [len(system.states[i]) for i in model.members]
        # Each state has a run of entries: its rows on either side, and one that gives the 0.
        steps, sides = np.r_[:rows, :rows, 0], [rows, rows, 1]
        self._places = np.add.outer(np.arange(model.states), steps * len(model.labels)).ravel()
        factors = np.column_stack([-1 / below, 1 / above, 0 * above]).repeat(sides, axis=1)
        self._factors, self._offsets = factors.ravel(), (np.abs(factors) * noise[:, None]).ravel()
        self._firsts = len(steps) * np.cumsum([0, *sizes[:-1]])

    def of(self, deviations: Floats) -> Floats:
        """Of a plan that is measured from the target, and flattened."""
        shares = deviations[self._places] * self._factors - self._offsets
        activity: Floats = np.maximum.reduceat(shares, self._firsts)
        return activity
