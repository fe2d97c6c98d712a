"""Designs coalitions, by the five steps of the paper's appendix A.2.

    1. Find gains M for the whole disturbance set W. The margin holds sum_l Phi_l W.
    2. primary box = limits - margin                          (alpha)
    3. Find the margin for the unplanned set W_hat.           (xi)
    4. secondary box = margin - unplanned margin              (beta)
    5. The gains of step 3 are the invariance law.

For W, the neighbours' states range over their limits. For W_hat, they range over their margins.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Design, make_design
from coalition_mpc.control.invariance import SolverError, Zonotope, can_settle
from coalition_mpc.control.local_model import LocalModel, local_model, responses, support
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition, format_partition

_HORIZONS = (5, 10, 20, 40, 80)
GOOD_SHARE = 0.6
"""Better gains are sought only while the margin takes more than this share of some limit."""


@dataclass(frozen=True)
class NoDesign:
    """Why a coalition has no design."""

    members: Coalition
    reason: str


@dataclass(frozen=True, eq=False)
class Tube:
    """The gains M and the margin for one disturbance set."""

    model: LocalModel
    gains: Floats
    margin: Floats
    """Shape (2, axes): the box that holds (x - x_bar, u - u_bar)."""

    @property
    def shares(self) -> Floats:
        """Per axis: margin / limit, on the side where that is larger."""
        return np.asarray((self.margin / self.model.limits).max(axis=0))


class Designer(ABC):
    """Designs the coalitions of one system, and caches the results."""

    def __init__(self, system: System) -> None:
        self._system = system
        capacity = 256 + 4 * len(system.names)
        self._tubes: Cache[Coalition, Tube | NoDesign] = Cache(capacity)
        self._designs: Cache[tuple[Coalition, ...], Design | NoDesign] = Cache(capacity)

    def tube(self, members: Coalition) -> Tube | NoDesign:
        """Steps 1 and 2, for the set W. They depend on the coalition's members alone."""
        return self._tubes.get(members, lambda: self._tube(members))

    def design(self, members: Coalition, owner: Mapping[int, Coalition]) -> Design | NoDesign:
        """The whole design, where `owner` gives each neighbour's coalition."""
        others = tuple(owner[j] for j in self._system.around(members))
        return self._designs.get((members, *others), lambda: self._design(members, others))

    def _tube(self, members: Coalition) -> Tube | NoDesign:
        """Try longer horizons h until the largest share is small enough, or falls by under 10%."""
        system = self._system
        model = local_model(system, members)
        disturbance = self._disturbance(model, system.state_limits[:, model.neighbour_indices])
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
            return self._no_design(members, cause)
        tubes: list[Tube] = []
        failure = ""
        for horizon in horizons:
            try:
                tubes.append(self._fit(model, disturbance, horizon))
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
        # The paper's scale factors hide which axis is the worst, so use each axis's own share.
        shares = (margin_of(model, best.gains, disturbance) / model.limits).max(axis=0)
        source = "its neighbours and its disturbance" if model.neighbours else "its disturbance"
        cause = f"rejecting {source} takes {shares.max():.0%} of the limit on "
        return self._no_design(members, cause + model.labels[int(shares.argmax())])

    def _design(self, members: Coalition, others: tuple[Coalition, ...]) -> Design | NoDesign:
        """Steps 3 to 5: split the margin between the secondary MPC and the invariance law."""
        system, tube = self._system, self.tube(members)
        if isinstance(tube, NoDesign):
            return tube
        model, margins = tube.model, [np.zeros((2, 0))]
        for neighbour, coalition in zip(model.neighbours, others, strict=True):
            neighbour_tube = self.tube(coalition)
            if isinstance(neighbour_tube, NoDesign):
                return neighbour_tube
            places = np.searchsorted(neighbour_tube.model.state_indices, system.states[neighbour])
            margins.append(neighbour_tube.margin[:, places])
        neighbour_margin = np.hstack(margins)
        unplanned = self._disturbance(model, neighbour_margin)
        try:
            inner = self._unplanned_tube(tube, unplanned)
        except SolverError as error:
            return NoDesign(members, f"{format_partition([members], system.names)}: {error}")
        gains, secondary = inner.gains, tube.margin - inner.margin
        reserve = support(responses(model, gains) @ unplanned.generators, unplanned.box)
        neighbour_box = system.state_limits[:, model.neighbour_indices] - neighbour_margin
        primary = model.limits - tube.margin
        return make_design(members, len(gains), gains, primary, secondary, reserve, neighbour_box)

    @abstractmethod
    def _disturbance(self, model: LocalModel, neighbours: Floats) -> Zonotope:
        """The disturbance set when x_d ranges over the box `neighbours`."""

    @abstractmethod
    def _fit(self, model: LocalModel, disturbance: Zonotope, horizon: int) -> Tube:
        """Solve the design program.

        The margin is then computed from the gains, so that no solver tolerance is in it.
        """

    @abstractmethod
    def _unplanned_tube(self, whole: Tube, unplanned: Zonotope) -> Tube:
        """Step 3: the gains of the invariance law, and the part of the `whole` margin they need."""

    def _no_design(self, members: Coalition, cause: str) -> NoDesign:
        return NoDesign(
            members, f"{format_partition([members], self._system.names)} has no design: {cause}"
        )


def margin_of(model: LocalModel, gains: Floats, disturbance: Zonotope) -> Floats:
    """sum_{l=0}^{h-1} box(Phi_l W), of shape (2, axes), where W is `disturbance`."""
    terms = support(responses(model, gains) @ disturbance.generators, disturbance.box)
    return np.asarray(terms.sum(axis=1))
