"""The envelopes that a coalition asks of the others. They depend on its members alone."""

from functools import partial
from typing import NamedTuple

import numpy as np

from coalition_mpc.control.cache import Cache
from coalition_mpc.control.design import Surroundings
from coalition_mpc.control.invariance import SolverError
from coalition_mpc.control.local_model import LocalModel
from coalition_mpc.model.arrays import Floats, nearer_limit
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.partition import Coalition
from coalition_mpc.schemes.robust.answers import Choice
from coalition_mpc.schemes.robust.choices import LARGEST_SHARE, Choices

_WIDE_SHARE = 0.8  # a coalition asks for no envelope if its margins then take at most this
_NEIGHBOURS_PART = 0.6  # of what the remainder leaves of each axis, in sizing envelopes
_MUCH_WIDER = 1.2  # by this factor, envelopes are worth an answer with larger margins
_ROUNDS = 4
_FITTING_SHARE = 0.87  # a demand stands if its margins take at most this of the expected envelope
_NARROWINGS = (1.0, 0.7, 0.5)  # of envelopes, to leave room for the inputs at rest
_HOLDING_PART = 0.85  # of that room


class _Demand(NamedTuple):
    """The envelopes that a coalition asks for if it needs no input at rest."""

    widths: Floats
    inputs_left: Floats
    """Per input: what the remainder leaves of its nearer limit."""
    margins: Floats
    """Per own axis: the margin that it then needs."""


class Demands:
    """A coalition first sizes its demand by its own limits.

    It may then be unable to keep the envelope that it expects from the others: in a platoon, or if
    its own limits are far. So it sizes its demand again, by that envelope. The others do the same,
    for a few rounds. It expects of each other subsystem what that would ask alone, and gives that
    one's envelope the shape of its margins.
    """

    def __init__(self, system: ControlledSystem, choices: Choices) -> None:
        self._system, self._choices = system, choices
        capacity = (_ROUNDS + 1) * choices.capacity
        self._demands: Cache[tuple[Coalition, bool, int], _Demand | None] = Cache(capacity)

    def of(self, members: Coalition, around: Surroundings) -> Floats:
        """Per outside axis: the half-width of the envelope, or infinity."""
        model, demand = self._choices.model(members), self._in_round(members, around.held, _ROUNDS)
        if demand is None:
            return np.full(len(self._choices.outside(model)), np.inf)
        holding = np.abs(around.centres[len(self._system.origin) + model.input_indices])
        if not holding.any():
            return demand.widths
        spare = 1 - holding / (_HOLDING_PART * demand.inputs_left)
        taken = np.maximum(self._inputs_taken(model, demand, around.held), _NEIGHBOURS_PART)
        fitting = (
            share for share in _NARROWINGS if ((share * taken <= spare) | (holding == 0)).all()
        )
        return demand.widths * next(fitting, _NARROWINGS[-1])

    def _inputs_taken(self, model: LocalModel, demand: _Demand, held: bool) -> Floats:
        """Per input: the neighbours' part of it, once the coalition has an envelope itself."""
        own = self._expected(model, held, _ROUNDS - 1)[0]
        found = self._options(model, np.concatenate([own, demand.widths]), thorough=False)
        if not found:
            return np.zeros(len(demand.inputs_left))
        left = nearer_limit(model.limits - found[0].margin)[model.states :]
        return np.asarray(1 - left / demand.inputs_left)

    def on(self, model: LocalModel, other: Coalition, widths: Floats) -> Floats:
        """Per axis of `model`: its part of the `widths` that the `other` demands."""
        choices = self._choices
        concerns = choices.axes(model)[:, None] == choices.outside(choices.model(other))
        return np.asarray(np.where(concerns, widths, np.inf).min(axis=1, initial=np.inf))

    def is_sized_by_envelope(self, members: Coalition, held: bool) -> bool:
        """Whether the coalition's demand has been sized again."""
        return self._in_round(members, held, _ROUNDS) is not self._in_round(members, held, 0)

    def _in_round(self, members: Coalition, held: bool, number: int) -> _Demand | None:
        key = members, held, number
        return self._demands.get(key, partial(self._find, *key))

    def _find(self, members: Coalition, held: bool, number: int) -> _Demand | None:
        model = self._choices.model(members)
        if not (model.coupling.any() or model.input_coupling.any()):
            return None
        own, sizes = self._expected(model, held, number - 1)
        if not number:
            return self._within(model, own, sizes, held)
        last = self._in_round(members, held, number - 1)
        if np.isinf(own).all() or self._share(model, own, last, held=False) <= _FITTING_SHARE:
            return last
        return self._within(model, own, sizes, held) or last

    def _expected(self, model: LocalModel, held: bool, number: int) -> tuple[Floats, Floats]:
        """After that round, if any: its own envelope, and the shape for the others' envelopes."""
        own, outside = np.full(len(model.labels), np.inf), self._choices.outside(model)
        sizes = nearer_limit(self._system.extent[:, outside])
        for other in model.neighbours if number >= 0 else ():
            if (demand := self._in_round((other,), held, number)) is not None:
                own = np.minimum(own, self.on(model, (other,), demand.widths))
                axes = self._choices.axes(self._choices.model((other,)))
                sizes[np.isin(outside, axes)] = demand.margins[np.isin(axes, outside)]
        return own, sizes

    def _share(self, model: LocalModel, own: Floats, demand: _Demand | None, held: bool) -> float:
        """The largest share that its margins would take."""
        others = demand.widths if demand else np.full(len(self._choices.outside(model)), np.inf)
        found = self._options(model, np.concatenate([own, others]), thorough=held)
        return float(found[0].shares.max()) if found else np.inf

    def _options(self, model: LocalModel, widths: Floats, thorough: bool) -> list[Choice]:
        try:
            found = self._choices.options(model, widths, thorough)
        except SolverError:  # the design meets the same error, and reports it
            return []
        return [] if isinstance(found, str) else found.choices

    def _within(self, model: LocalModel, own: Floats, sizes: Floats, held: bool) -> _Demand | None:
        """In a held partition no coalition can lift an envelope, so any design without is used."""
        if self._share(model, own, None, held) <= (LARGEST_SHARE if held else _WIDE_SHARE):
            return None
        # The gains that will serve within envelopes are much like those for neighbours at rest.
        at_rest = np.pad(own, (0, len(self._choices.outside(model))))
        bounds = self._choices.boxes(model, at_rest, np.zeros(len(at_rest))).bounds
        best = None
        for choice in self._options(model, at_rest, thorough=False):
            if choice.shares.max() < LARGEST_SHARE:
                demand = self._for(model, choice, bounds, sizes)
                if best is None or (demand.widths >= _MUCH_WIDER * best.widths).all():
                    best = demand
        return best

    def _for(self, model: LocalModel, choice: Choice, bounds: Floats, sizes: Floats) -> _Demand:
        tube, limits = choice.tube, self._system.limits[:, self._choices.outside(model)]
        per_unit = np.hstack([tube.per_neighbour, tube.per_disturbance(model.input_coupling)])
        left = nearer_limit(bounds - choice.for_remainder)
        widths = _widest(per_unit / (_NEIGHBOURS_PART * left[:, None]), limits, sizes)
        margins = choice.for_remainder[1] + per_unit @ np.minimum(
            widths, np.abs(limits).max(axis=0)
        )
        return _Demand(widths, left[model.states :], margins)


def _widest(loads: Floats, limits: Floats, sizes: Floats) -> Floats:
    """Half-widths e with `loads @ e` <= 1, which are infinite where they would pass `limits`.

    Their shape minimizes sum_k size_k / e_k for the axis that each one loads most. So an axis that
    matters little gets a wider envelope than one that matters much.
    """
    farthest, heaviest = np.abs(limits).max(axis=0), loads.max(axis=0)
    is_wide = heaviest * farthest < 1e-9
    shape = np.sqrt(sizes / np.where(is_wide, 1.0, heaviest))
    widths = farthest
    while not is_wide.all():
        left = 1 - loads[:, is_wide] @ farthest[is_wide]
        widths = shape / (loads[:, ~is_wide] @ shape[~is_wide] / left).max(initial=1e-300)
        if not (widths >= farthest)[~is_wide].any():
            break
        is_wide |= widths >= farthest
    return np.where(is_wide, np.inf, widths)
