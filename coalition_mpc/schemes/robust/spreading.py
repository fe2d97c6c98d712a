"""How far along the links a sudden motion matters."""

import numpy as np

from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import ControlledSystem

_LARGEST_PULL = 4.0
_PER_PULL = 5.0
_HOPS = 4


class Spreading:
    """Predicts the activity that a push or a new setpoint will cause, so that links form at once.

    A link's *pull* p is how hard one end acts on the other at its limits, against what the other's
    inputs can do. The motion counts 5 p times, but at least once, and each link passes on the share
    p / (1 + p).
    """

    def __init__(self, system: ControlledSystem) -> None:
        pairs = [(i, j) for i, near in enumerate(system.neighbours) for j in near]
        sources, receivers = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        squares = system.B.power(2) @ system.input_scale**2 / system.state_scale**2
        authority = np.sqrt(np.add.reduceat(squares, system.first_states))[receivers]
        effects = np.array([system.effect(onto, source) for source, onto in pairs])
        pulls = effects / np.maximum(authority, effects / _LARGEST_PULL + 1e-300)
        own, self._factors = np.arange(len(system.names)), np.ones(len(system.names))
        np.maximum.at(self._factors, sources, _PER_PULL * pulls)
        # By receiver, each of which also keeps its own activity.
        order = (receivers := np.r_[receivers, own]).argsort(kind="stable")
        self._sources, self._firsts = np.r_[sources, own][order], receivers[order].searchsorted(own)
        self._shares = np.r_[pulls / (1 + pulls), np.ones(len(own))][order]

    def of(self, motion: Floats) -> Floats:
        """Per subsystem: the largest activity that reaches it, at most 1."""
        activity = motion
        for _ in range(_HOPS):
            activity = np.maximum.reduceat(self._shares * activity[self._sources], self._firsts)
        return np.minimum(activity, 1.0)

    def of_sudden(self, motion: Floats) -> Floats:
        """The same for a motion that is known not to be noise."""
        return self.of(self._factors * np.minimum(motion, 1.0))
