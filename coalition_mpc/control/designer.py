"""Designs coalitions: the invariance law, and the share of the limits that each term may use."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Design, make_design
from coalition_mpc.control.invariance import (
    SolverError,
    Zonotope,
    can_settle,
)
from coalition_mpc.control.local_model import LocalModel, local_model, responses, support
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition, format_partition

_HORIZONS = (5, 10, 20, 40, 80)
GOOD_SHARE = 0.6
"""A better law is sought only while the present one takes more than this of some limit."""


@dataclass(frozen=True)
class NoDesign:
    """Why a coalition has no design."""

    members: Coalition
    reason: str


@dataclass(frozen=True, eq=False)
class Tube:
    """Steps 1 and 2 of the design, which depend on the coalition's members alone."""

    model: LocalModel
    gains: Floats
    margin: Floats
    """Shape (2, axes): how far the true states and inputs can be from the nominal ones."""

    @property
    def shares(self) -> Floats:
        """The margin as a share of each axis's limits, on its worse side."""
        return np.asarray((self.margin / self.model.limits).max(axis=0))


class Designer(ABC):
    """Designs the coalitions of one system, and remembers them."""

    def __init__(self, system: System) -> None:
        self._system = system
        room = 256 + 4 * len(system.names)
        self._tubes: Cache[Coalition, Tube | NoDesign] = Cache(room)
        self._designs: Cache[tuple[Coalition, ...], Design | NoDesign] = Cache(room)

    def tube(self, members: Coalition) -> Tube | NoDesign:
        """The margins that hold whatever the neighbours do within their limits."""
        return self._tubes.get(members, lambda: self._tube(members))

    def design(self, members: Coalition, owner: Mapping[int, Coalition]) -> Design | NoDesign:
        """The whole design, where `owner` gives each neighbour's coalition."""
        others = tuple(owner[j] for j in self._system.around(members))
        return self._designs.get((members, *others), lambda: self._design(members, others))

    def _tube(self, members: Coalition) -> Tube | NoDesign:
        system = self._system
        model = local_model(system, members)
        whole = self._disturbance(model, system.state_limits[:, model.neighbour_indices])
        chosen = system.rig.controller.invariance_horizon
        candidates = (chosen,) if chosen else _HORIZONS
        horizons = [horizon for horizon in candidates if can_settle(model, horizon)]
        if not horizons:
            cause = (
                "it has no motor"
                if not model.B.size
                else (
                    f"its inputs cannot bring every state to rest in {candidates[-1]} steps "
                    "(controller.invariance_horizon)"
                )
            )
            return self._refusal(members, cause)
        tubes: list[Tube] = []
        failure = ""
        for horizon in horizons:
            try:
                tubes.append(self._fit(model, whole, horizon))
            except SolverError as error:
                failure = str(error)
                continue
            worst = [tube.shares.max() for tube in tubes]
            if worst[-1] <= GOOD_SHARE or (len(worst) > 1 and worst[-1] > 0.9 * worst[-2]):
                break
        if not tubes:
            return NoDesign(members, f"{format_partition([members], system.names)}: {failure}")
        best = min(tubes, key=lambda tube: tube.shares.max())
        if best.shares.max() < 1:
            return best
        # A scale factor is the same on all axes, so find the one that needs it.
        needs = (margin_of(model, best.gains, whole) / model.limits).max(axis=0)
        source = "its neighbours and its disturbance" if model.neighbours else "its disturbance"
        cause = f"rejecting {source} takes {needs.max():.0%} of the limit on "
        return self._refusal(members, cause + model.labels[int(needs.argmax())])

    def _design(self, members: Coalition, others: tuple[Coalition, ...]) -> Design | NoDesign:
        """Steps 3 to 5: split the margin between the secondary MPC and the invariance law."""
        system, tube = self._system, self.tube(members)
        if isinstance(tube, NoDesign):
            return tube
        model, strays = tube.model, [np.zeros((2, 0))]
        for neighbour, coalition in zip(model.neighbours, others, strict=True):
            theirs = self.tube(coalition)
            if isinstance(theirs, NoDesign):
                return theirs
            places = np.searchsorted(theirs.model.state_indices, system.states[neighbour])
            strays.append(theirs.margin[:, places])
        stray = np.hstack(strays)
        unplanned = self._disturbance(model, stray)
        try:
            inner = self._unplanned_tube(tube, unplanned)
        except SolverError as error:
            return NoDesign(members, f"{format_partition([members], system.names)}: {error}")
        gains, secondary = inner.gains, tube.margin - inner.margin
        reserve = support(responses(model, gains) @ unplanned.generators, unplanned.box)
        plans = system.state_limits[:, model.neighbour_indices] - stray
        primary = model.limits - tube.margin
        return make_design(members, len(gains), gains, primary, secondary, reserve, plans)

    @abstractmethod
    def _disturbance(self, model: LocalModel, neighbours: Floats) -> Zonotope:
        """What reaches the coalition when its neighbours' states range over a box."""

    @abstractmethod
    def _fit(self, model: LocalModel, disturbance: Zonotope, horizon: int) -> Tube:
        """The best gains found. Margins are their support values, free of solver tolerances."""

    @abstractmethod
    def _unplanned_tube(self, whole: Tube, unplanned: Zonotope) -> Tube:
        """The invariance law to use, and the part of the `whole` margin that it needs."""

    def _refusal(self, members: Coalition, cause: str) -> NoDesign:
        return NoDesign(
            members, f"{format_partition([members], self._system.names)} has no design: {cause}"
        )


def margin_of(model: LocalModel, gains: Floats, disturbance: Zonotope) -> Floats:
    """Shape (2, axes): how far the disturbance can move each axis under these gains."""
    terms = support(responses(model, gains) @ disturbance.generators, disturbance.box)
    return np.asarray(terms.sum(axis=1))
