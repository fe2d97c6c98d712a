"""The robust design: the envelopes that a coalition asks for, and the margins that it keeps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Design, NoDesign, Surroundings, make_design
from coalition_mpc.control.invariance import SolverError
from coalition_mpc.control.local_model import LocalModel, local_model
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System, nearer_limit
from coalition_mpc.partition import Coalition, format_partition
from coalition_mpc.schemes.robust.answers import POOR_SHARE, Answers, Choice, badness
from coalition_mpc.schemes.robust.tube import LEAST_ROOM, find_tail, size_of

_WIDE_SHARE = 0.8  # a coalition asks for no envelope if its margins then take at most this
_NEIGHBOURS_PART = 0.6  # of what the remainder leaves of each axis, in sizing envelopes
_NARROWINGS = (1.0, 0.7, 0.5)  # of envelopes, to leave room for the inputs at rest
_HOLDING_PART = 0.85  # of that room
# With envelopes, the finest partition's margins take at most these shares:
_ENVELOPE_SHARE = 0.5  # of an envelope
_RESTING_SHARE = 0.87  # of a limit
_RESTING_SHARE_ON_A_RIG = 0.8  # where the disturbances are real, and the filter would often act
_LOST_REACH = 0.06  # of a limit
_LARGEST_SHARE = 1 - LEAST_ROOM


class _Demand(NamedTuple):
    """The envelopes that a coalition asks for if it needs no input at rest."""

    widths: Floats
    inputs_left: Floats
    """Per input: what the remainder leaves of its nearer limit."""


class RobustDesigner:
    """A `Designer` whose coalitions ask their neighbours for envelopes, if they must.

    1. A coalition's *demand* on its neighbours depends on its members and their inputs at rest.
    2. Its own *envelope* is the narrowest that any neighbour demands of it.
    3. Its margins must fit in that envelope while the neighbours range over theirs.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        capacity = 256 + 4 * len(system.names)
        self._models: Cache[Coalition, LocalModel] = Cache(capacity)
        self._demands: Cache[tuple[Coalition, bool], _Demand | None] = Cache(capacity)
        self._choices: Cache[tuple[object, ...], tuple[Floats, Choice] | str] = Cache(capacity)
        self._designs: Cache[tuple[object, ...], Design | NoDesign] = Cache(capacity)

    def design(self, members: Coalition, around: Surroundings) -> Design | NoDesign:
        """Step 3, for envelopes at the centres in `around`."""
        model = self._model(members)
        own, demand = self.envelope(members, around), self._demand(members, around)
        widths = np.concatenate([own, demand])
        states = np.concatenate([model.state_indices, model.neighbour_indices])
        centres = np.where(np.isfinite(widths), around.centres[states], 0.0)
        key = (members, widths.tobytes(), centres.tobytes())
        return self._designs.get(key, lambda: self._design(model, widths, centres))

    def obstacle(self, members: Coalition, around: Surroundings) -> NoDesign | None:
        """Why `design` fails, or has envelopes that leave it too little room to rest in."""
        design = self.design(members, around)
        if isinstance(design, NoDesign):
            return design
        model, widths = self._model(members), self.envelope(members, around)
        if np.isinf(widths).all() and np.isinf(self._demand(members, around)).all():
            return None
        tightened, bounds = design.primary.reshape(2, -1), design.bounds.reshape(2, -1)
        shares = 1 - np.ptp(tightened, axis=0) / np.ptp(bounds, axis=0)
        is_real = self._system.estimation_error is not None
        allowed = np.full(len(shares), _RESTING_SHARE_ON_A_RIG if is_real else _RESTING_SHARE)
        allowed[: model.states][np.isfinite(widths)] = _ENVELOPE_SHARE
        if (shares <= allowed).all():
            return None
        cause = _takes(model, widths, shares, int((shares - allowed).argmax()))
        name = format_partition([members], self._system.names)
        return NoDesign(members, f"{name} has too little room: {cause}")

    def envelope(self, members: Coalition, around: Surroundings) -> Floats:
        """Step 2."""
        model = self._model(members)
        widths = np.full(model.states, np.inf)
        for other in {around.owner[j] for j in model.neighbours}:
            concerns = model.state_indices[:, None] == self._model(other).neighbour_indices
            demands = np.where(concerns, self._demand(other, around), np.inf)
            widths = np.minimum(widths, demands.min(axis=1))
        return widths

    def _model(self, members: Coalition) -> LocalModel:
        return self._models.get(members, lambda: local_model(self._system, members))

    def _demand(self, members: Coalition, around: Surroundings) -> Floats:
        """Step 1: per state of the neighbours, the half-width of the envelope, or infinity."""
        model, held = self._model(members), around.held
        demand = self._demands.get((members, held), lambda: self._find_demand(model, held))
        if demand is None:
            return np.full(len(model.neighbour_indices), np.inf)
        holding = np.abs(around.centres[len(self._system.initial) + model.input_indices])
        spare = 1 - (holding / (_HOLDING_PART * demand.inputs_left)).max()
        fitting = (share for share in _NARROWINGS if share * _NEIGHBOURS_PART <= spare)
        return demand.widths * next(fitting, _NARROWINGS[-1])

    def _find_demand(self, model: LocalModel, held: bool) -> _Demand | None:
        """In a held partition no coalition can lift an envelope, so any design without is used."""
        if not model.coupling.any():
            return None
        no_envelopes = np.full(model.states + len(model.neighbour_indices), np.inf)
        try:
            found = self._choice(model, no_envelopes, thorough=held)
        except SolverError:  # `design` meets the same error, and reports it
            return None
        if isinstance(found, str):
            return None
        if found[1].shares.max() <= (_LARGEST_SHARE if held else _WIDE_SHARE):
            return None
        # The gains that will serve within envelopes are much like those for neighbours at rest.
        no_envelopes[model.states :] = 0.0
        found = self._choice(model, no_envelopes, thorough=False)
        if isinstance(found, str) or (choice := found[1]).shares.max() >= _LARGEST_SHARE:
            return None
        left = nearer_limit(model.limits - choice.for_remainder)
        loads = choice.tube.per_neighbour / (_NEIGHBOURS_PART * left[:, None])
        limits = self._system.state_limits[:, model.neighbour_indices]
        return _Demand(_widest(loads, limits), left[model.states :])

    def _choice(
        self, model: LocalModel, widths: Floats, thorough: bool
    ) -> tuple[Floats, Choice] | str:
        """The tail's gain and the answer for envelopes of these half-widths, or why there is none.

        Linear programs can give smaller margins, but are slow. They are solved only if `thorough`,
        without envelopes, and if the regulators leave little of an axis or cost much reach.
        """
        key = (model.members, widths.tobytes())
        found = self._choices.get(key, lambda: self._choose(model, widths, None))
        is_final = np.isfinite(widths).any() or self._system.rig.controller.invariance_horizon
        if not thorough or is_final or isinstance(found, str):
            return found
        shares = found[1].shares
        if shares[: model.states].max() <= _LOST_REACH and shares.max() <= POOR_SHARE:
            return found
        try:
            return self._choices.get((*key, True), lambda: self._choose(model, widths, found[1]))
        except SolverError:
            if found[1].shares.max() > _LARGEST_SHARE:
                raise
            return found

    def _choose(
        self, model: LocalModel, widths: Floats, to_beat: Choice | None
    ) -> tuple[Floats, Choice] | str:
        if not model.B.size:
            return "it has no motor"
        room, distance = self._boxes(model, widths, np.zeros(len(widths)))
        horizon, tail = self._system.rig.controller.invariance_horizon, find_tail(model, room)
        if tail is None:
            return "its inputs cannot bring every state to rest"
        if not tail.settles:
            return f"one of its motions takes over {tail.steps:,} periods to come to rest"
        answers = Answers(replace(model, limits=room), tail, distance)
        if not (horizon or to_beat):
            return tail.gain, answers.by_regulators()
        choice = answers.by_linear_programs(horizon)
        if options := [option for option in (choice, to_beat) if option is not None]:
            return tail.gain, min(options, key=badness)
        return (
            f"its inputs cannot bring every state to rest in {horizon} steps "
            "(controller.invariance_horizon)"
        )

    def _boxes(self, model: LocalModel, widths: Floats, centres: Floats) -> tuple[Floats, Floats]:
        """The coalition's limits within its envelope, and the neighbours' envelopes."""
        n, envelopes = model.states, centres + np.outer([-1, 1], widths)
        bounds = model.limits.copy()
        bounds[0, :n] = np.maximum(bounds[0, :n], envelopes[0, :n])
        bounds[1, :n] = np.minimum(bounds[1, :n], envelopes[1, :n])
        limits = self._system.state_limits[:, model.neighbour_indices]
        return bounds, np.where(np.isfinite(widths[n:]), envelopes[:, n:], limits)

    def _design(self, model: LocalModel, widths: Floats, centres: Floats) -> Design | NoDesign:
        name, n = format_partition([model.members], self._system.names), model.states
        try:
            found = self._choice(model, widths, thorough=True)
        except SolverError as error:
            return NoDesign(model.members, f"{name}: {error}")
        if isinstance(found, str):
            return NoDesign(model.members, f"{name} has no design: {found}")
        tail_gain, choice = found
        if choice.shares.max() > _LARGEST_SHARE:
            cause = _takes(model, widths[:n], choice.shares, int(choice.shares.argmax()))
            return NoDesign(model.members, f"{name} has no design: {cause}")
        bounds, neighbour_box = self._boxes(model, widths, centres)
        tightened = bounds - choice.margin
        rest = _rest(model, tightened, widths, centres)
        room = np.minimum(rest - tightened[0], tightened[1] - rest) / size_of(model, bounds)
        if room.min() < LEAST_ROOM * (1 - 1e-9):
            cause = f"resting within its envelope leaves no room on {model.labels[room.argmin()]}"
            return NoDesign(model.members, f"{name} has no design: {cause}")
        return make_design(
            model.members,
            choice.tube.answer.gains,
            primary=tightened,
            neighbour_box=neighbour_box,
            tail_gain=tail_gain,
            feedforward=choice.tube.answer.feedforward,
            bounds=bounds,
            centre=np.concatenate([rest, centres[n:]]),
        )


def _takes(model: LocalModel, widths: Floats, shares: Floats, axis: int) -> str:
    source = "its neighbours and its disturbance" if model.neighbours else "its disturbance"
    bound = "the envelope of" if np.isfinite(widths[axis : axis + 1]).any() else "the limit on"
    return f"rejecting {source} takes {shares[axis]:.0%} of {bound} {model.labels[axis]}"


def _widest(loads: Floats, limits: Floats) -> Floats:
    """Half-widths e with `loads @ e` <= 1, which are infinite where they would pass `limits`.

    Their shape minimizes sum_k limit_k / e_k for the axis that each state loads most. So a state
    that matters little gets a wider envelope than one that matters much.
    """
    farthest = np.abs(limits).max(axis=0)
    shape = np.sqrt(nearer_limit(limits) / np.maximum(loads.max(axis=0), 1e-9 / farthest))
    is_wide = np.zeros(len(shape), dtype=bool)
    while not is_wide.all():
        left = 1 - loads[:, is_wide] @ farthest[is_wide]
        widths = shape / (loads[:, ~is_wide] @ shape[~is_wide] / left).max(initial=1e-300)
        if not (widths >= farthest)[~is_wide].any():
            break
        is_wide |= widths >= farthest
    return np.where(is_wide, np.inf, widths)


def _rest(model: LocalModel, tightened: Floats, widths: Floats, centres: Floats) -> Floats:
    """The steady state nearest to the centres, with the neighbours at theirs."""
    n, middle = model.states, np.zeros(tightened.shape[1])
    if not centres.any():
        return middle
    middle[:n] = np.where(np.isfinite(widths[:n]), tightened.mean(axis=0)[:n], 0.0)
    size = nearer_limit(tightened - middle) + 1e-300
    balance = np.hstack([np.eye(n) - model.A, -model.B])
    missing = (model.coupling @ centres[n:] - balance @ middle) / size[:n]
    return np.asarray(middle + size * (np.linalg.pinv(balance * size / size[:n, None]) @ missing))
