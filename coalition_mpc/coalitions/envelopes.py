"""Where the envelopes lie. The designer says how wide they are."""

from collections.abc import Collection, Iterable

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Designer, Surroundings
from coalition_mpc.control.rig_target import RigTarget
from coalition_mpc.control.target import Goal
from coalition_mpc.model.arrays import Flags, Floats
from coalition_mpc.model.system import System, nearer_limit
from coalition_mpc.partition import Coalition, Partition, coalition_of

_STRIDE = 0.5  # of an envelope's half-width: how far it moves at one switch
_RESOLUTION = 1e-4  # of an axis's nearer limit


class Envelopes:
    """Chooses the `centres` of a partition's surroundings, with NaN where there is no envelope.

    An envelope is centred on its subsystem's target. If that moves, the envelope follows in
    stages, unless a coalition has lifted it. The partition is `held` if the user has fixed it.
    """

    def __init__(self, system: System, designer: Designer, held: bool) -> None:
        self._system, self._designer, self._held = system, designer, held
        self._solvers: Cache[bytes, RigTarget] = Cache(4)
        self._n = len(system.initial)
        spans = enumerate(system.states), enumerate(system.inputs)
        self._owners = np.array([i for part in spans for i, span in part for _ in span])
        limits = np.hstack([system.state_limits, system.input_limits])
        self._resolution = _RESOLUTION * nearer_limit(limits)

    def around(self, partition: Partition, centres: Floats | None = None) -> Surroundings:
        """The surroundings with these centres, or with all at zero."""
        centres = np.zeros(len(self._owners)) if centres is None else centres
        return Surroundings(coalition_of(partition), centres, self._held)

    def afresh(self, partition: Partition, state: Floats, goal: Goal) -> Floats:
        """One stage from where the carts stand, for a start or for an arbiter that knows none."""
        standing = state[self._system.first_states] * goal.tracked
        return self.moved(partition, self._target(goal._replace(setpoint=standing)), goal)

    def moved(self, partition: Partition, centres: Floats, goal: Goal) -> Floats:
        """One stage from `centres` towards the target."""
        target = self._target(goal)
        stride = _STRIDE * self._widths(self.around(partition, target), partition)
        moved = np.clip(target, centres - stride, centres + stride)
        moved[self._n :] = target[self._n :]
        return self.kept(partition, (), partition, moved, goal)

    def kept(
        self,
        partition: Partition,
        regrouped: Collection[int],
        starting: Collection[Coalition],
        centres: Floats,
        goal: Goal,
    ) -> Floats:
        """The `centres` in force. New envelopes and the `regrouped` inputs are at the target."""
        is_new = np.isnan(centres)
        is_new[self._n :] = self.axes(regrouped)[self._n :]
        wanted = np.where(is_new, self._target(goal), centres)
        has_none = np.isinf(self._widths(self.around(partition, wanted), starting))
        is_starting = self.axes(i for members in starting for i in members)
        has_none = np.where(is_starting, has_none, np.isnan(centres))
        has_none[self._n :] = False
        return np.where(has_none, np.nan, wanted)

    def lag(self, centres: Floats, goal: Goal) -> bool:
        """Whether an envelope is not at its target."""
        if np.isnan(centres[: self._n]).all():
            return False
        return bool((np.abs(self._target(goal) - centres) > self._resolution)[: self._n].any())

    def subsystems(self, axes: Flags) -> set[int]:
        """Those that have one of these axes of the centres."""
        return set(self._owners[: len(axes)][axes].tolist())

    def axes(self, subsystems: Iterable[int]) -> Flags:
        """The axes of the centres that these subsystems have."""
        return np.isin(self._owners, list(subsystems))

    def _widths(self, around: Surroundings, wanted: Iterable[Coalition]) -> Floats:
        widths = np.full(len(self._owners), np.inf)
        for members in wanted:
            widths[self._system.state_indices(members)] = self._designer.envelope(members, around)
        return widths

    def _target(self, goal: Goal) -> Floats:
        if not (goal.setpoint.any() or goal.load.any()):
            return np.zeros(len(self._owners))
        solver = self._solvers.get(
            goal.tracked.tobytes(), lambda: RigTarget(self._system, goal.tracked)
        )
        # Without rounding, distant envelopes would differ a little, and each be designed anew.
        steps = np.round(solver.within_limits(goal.setpoint, goal.load) / self._resolution)
        return np.asarray(steps * self._resolution + 0.0)
