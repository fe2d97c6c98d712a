"""Designs coalitions: the invariance law, and the share of the limits that each term may use."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Design, make_design
from coalition_mpc.control.invariance import (
    SolverError,
    Zonotope,
    can_settle,
    columnwise_gains,
    optimal_gains,
    program_size,
)
from coalition_mpc.control.local_model import LocalModel, local_model, responses, support
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.partition import Coalition, format_partition
from coalition_mpc.model.system import System

_HORIZONS = (5, 10, 20, 40, 80)
_GOOD_SHARE = 0.6  # a longer horizon is tried only while the law takes more of some limit
_HOPELESS = 1.2  # a mean share; spreading it evenly would still overdraw every axis
_LARGEST_PROGRAM = 4000  # about a second of HiGHS
_SECONDARY_FLOOR = 1e-3  # of each limit; without it the secondary box can be flat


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


class Designer:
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
            if worst[-1] <= _GOOD_SHARE or (len(worst) > 1 and worst[-1] > 0.9 * worst[-2]):
                break
        if not tubes:
            return NoDesign(members, f"{format_partition([members], system.names)}: {failure}")
        best = min(tubes, key=lambda tube: tube.shares.max())
        if best.shares.max() < 1:
            return best
        # A scale factor is the same on all axes, so find the one that needs it.
        needs = (_margin(model, best.gains, whole) / model.limits).max(axis=0)
        source = "its neighbours and its disturbance" if model.neighbours else "its disturbance"
        cause = f"rejecting {source} takes {needs.max():.0%} of the limit on "
        return self._refusal(members, cause + model.labels[int(needs.argmax())])

    def _fit(self, model: LocalModel, disturbance: Zonotope, horizon: int) -> Tube:
        """The best gains found. Margins are their support values, free of solver tolerances."""
        fit = _fit_per_axis if self._system.robust else _fit_scale_factors
        return fit(model, disturbance, horizon)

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
        gains, taken = tube.gains, None
        if not system.robust:
            try:
                inner = self._fit(model, unplanned, len(gains))
            except SolverError as error:
                return NoDesign(members, f"{format_partition([members], system.names)}: {error}")
            # The first gains serve any smaller set, so they stay if the new ones overdraw.
            if (inner.shares <= tube.shares).all():
                gains, taken = inner.gains, inner.margin
        reserve = support(responses(model, gains) @ unplanned.generators, unplanned.box)
        secondary = tube.margin - (reserve.sum(axis=1) if taken is None else taken)
        plans = system.state_limits[:, model.neighbour_indices] - stray
        primary = model.limits - tube.margin
        return make_design(members, len(gains), gains, primary, secondary, reserve, plans)

    def _disturbance(self, model: LocalModel, neighbours: Floats) -> Zonotope:
        """What reaches the coalition when its neighbours' states range over a box."""
        if not self._system.robust:
            return Zonotope(model.coupling, neighbours)
        generators = np.hstack([model.coupling, np.eye(model.states)])
        return Zonotope(generators, np.hstack([neighbours, model.rest]))

    def _refusal(self, members: Coalition, cause: str) -> NoDesign:
        return NoDesign(
            members, f"{format_partition([members], self._system.names)} has no design: {cause}"
        )


def _margin(model: LocalModel, gains: Floats, disturbance: Zonotope) -> Floats:
    terms = support(responses(model, gains) @ disturbance.generators, disturbance.box)
    return np.asarray(terms.sum(axis=1))


def _fit_per_axis(model: LocalModel, disturbance: Zonotope, horizon: int) -> Tube:
    def tube(gains: Floats) -> Tube:
        floor = _SECONDARY_FLOOR * model.limits * model.coupling.any()
        return Tube(model, gains, _margin(model, gains, disturbance) + floor)

    thrifty = tube(columnwise_gains(model, horizon))
    # Spreading the burden over the axes takes the whole program, so only where it can matter.
    hopeful = thrifty.shares.max() > _GOOD_SHARE and thrifty.shares.mean() < _HOPELESS
    if not hopeful or program_size(model, disturbance, horizon) > _LARGEST_PROGRAM:
        return thrifty
    try:
        gains = optimal_gains(model, disturbance, horizon, "per axis")
    except SolverError:
        if thrifty.shares.max() >= 1:
            raise
        return thrifty
    return thrifty if gains is None else tube(gains)


def _fit_scale_factors(model: LocalModel, disturbance: Zonotope, horizon: int) -> Tube:
    if not disturbance.generators.any():
        gains = np.zeros((horizon, model.B.shape[1], model.states))
        return Tube(model, gains, np.zeros_like(model.limits))
    found = optimal_gains(model, disturbance, horizon, "scale factors")
    gains = columnwise_gains(model, horizon) if found is None else found  # to show what is lacking
    shares = (_margin(model, gains, disturbance) / model.limits).max(axis=0)
    for part in np.split(shares, [model.states]):
        part[:] = part.max(initial=0.0)
    return Tube(model, gains, shares * model.limits)
