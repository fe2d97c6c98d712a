"""The margins that a backup plan keeps for the disturbances and the neighbours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coalition_mpc.control.local_model import LocalModel, responses, support
from coalition_mpc.control.progress import proceed, stage
from coalition_mpc.control.response import without_dust
from coalition_mpc.control.target import TARGET_SHARE
from coalition_mpc.model.arrays import Floats, nearer_limit, spectral_radius
from coalition_mpc.schemes.robust.lqr import free_response, regulator

LEAST_ROOM = 0.01
"""A design leaves its steady states at least this share of each axis's size, on each side."""
_LONGEST_TAIL = 2**16  # steps; a small coalition may have more, up to `_LARGEST_TAIL`
_LARGEST_TAIL = 2**22  # numbers
_MOST_NUMBERS = 2**28  # of any tail: 2 GB, and each tube takes as much again
_PIECE = 2**18  # numbers
_WIDEST_ROOM = 100.0  # extents
_MILD_GAIN = 10.0  # input extents for one extent of a state
_SLOWEST_STEPS = 300  # of a time constant
_SPARE = 2e-4
"""Of each axis's size. The margins grow by this along a plan, so that the next step's feasible
region is never thinner than a solver can resolve."""
_SPARE_STEPS = 50  # in which they gain half of it


class Tail:
    """The law u = K_t x that ends each backup plan, until what is left of any state is negligible.

    From step T = `steps` on, a state that began within `bounds` is nearer to its steady state than
    the gap between a steady state and the tightened limits. So later steps need no check.
    """

    def __init__(self, model: LocalModel, gain: Floats, bounds: Floats, extra_steps: int) -> None:
        stage(model.name, "following the tail until it settles")
        self.gain, self.size = gain, size_of(model, bounds)
        self.ranges: Floats = (bounds[1] - bounds[0])[: model.states]
        negligible = (1 - TARGET_SHARE) * LEAST_ROOM * self.size
        power, self.steps = model.A + model.B @ gain, 1
        free = free_response(model, gain, 1)
        self._reach = _sizes_times(free, self.ranges)
        while True:
            self.contraction = float((np.abs(power) @ self.ranges / self.ranges).max())
            self.settles = bool((self.contraction * self._reach.max(axis=0) <= negligible).all())
            is_longest = self.steps >= _LONGEST_TAIL and 2 * free.size > _LARGEST_TAIL
            if self.settles or is_longest or 2 * free.size > _MOST_NUMBERS:
                break
            free = _followed_by(free, free, power)
            self._reach = np.vstack([self._reach, _sizes_times(free[self.steps :], self.ranges)])
            power, self.steps = without_dust(power @ power), 2 * self.steps
        self.slowest_state = int(np.abs(np.diag(power)).argmax())
        self.free = _followed_by(free, free_response(model, gain, extra_steps), power)
        """Psi_j, for `extra_steps` beyond T."""

    def beyond(self, starts: Floats) -> Floats:
        """Per axis and column: a bound on sum_j |Psi_j s| over j >= T, for each column s."""
        total = self._reach.sum(axis=0)
        sizes = (np.abs(starts) / self.ranges[:, None]).max(axis=0)
        return np.asarray(np.outer(total, sizes) * self.contraction / (1 - self.contraction))


def find_tail(model: LocalModel, bounds: Floats) -> Tail | None:
    """With the regulator that weighs each axis by its room. If that is slow, with a faster one.

    The tail must shrink any state within the bounds, so a far limit asks for more speed. But a
    slow motion that the inputs hardly reach is left slow: hurrying it would only saturate them.
    """
    size, n = size_of(model, bounds), model.states
    room = np.minimum(nearer_limit(model.limits), (bounds[1] - bounds[0]) / 2)
    room = np.concatenate([np.minimum(room, _WIDEST_ROOM * size)[:n], size[n:]])
    cost = np.diag(room**-2.0)
    found = regulator(model, cost, size)
    if found is None:
        return None
    radius = spectral_radius(model.A + model.B @ found.gain)
    decades = max(np.log10(np.abs(bounds / model.rig_extent).max()), 0.0)
    decays = np.log(np.abs(bounds / size).max() ** 2 / (1 - TARGET_SHARE) / LEAST_ROOM)
    is_too_slow = radius > 1 - 2 * decays / _LONGEST_TAIL
    for steps in (_SLOWEST_STEPS / (1 + decades), _SLOWEST_STEPS):
        if radius > 1 - 1 / steps and (faster := regulator(model, cost, size, 1 - 1 / steps)):
            is_mild = np.abs(faster.gain * size[:n] / size[n:, None]).max() <= _MILD_GAIN
            if is_mild or (steps == _SLOWEST_STEPS and is_too_slow):
                return Tail(model, faster.gain, bounds, 1)
    return Tail(model, found.gain, bounds, 1)


class Answer(NamedTuple):
    """How a backup plan could answer what it did not plan for. Later steps follow the tail."""

    gains: Floats
    """Shape (h, inputs, states): the input l steps after a unit disturbance (M_l)."""
    feedforward: Floats
    """The input at once, for a neighbour that is measured a unit from its centre (F)."""


class Tube:
    """The response Phi_l to a disturbance, and Phi^d_l to a neighbour's distance from its centre.

        Phi^d_0 = (0; F),    Phi^d_l = Phi_{l-1} (A_cd + B F)

    The margin at step j of a plan is

        m_j = sum_{l<j} box(Phi_l W) + box(Phi^d_l Delta)

    where W is the box of the remainder, and Delta that of the neighbours' distance.
    """

    def __init__(self, model: LocalModel, tail: Tail, answer: Answer) -> None:
        stage(model.name, "summing the margins")
        self._model, self._size, self.answer = model, tail.size, answer
        self._tail_gain = tail.gain
        n, first = model.states, responses(model, answer.gains)
        left = np.hstack([model.A, model.B]) @ first[-1]
        self._own = _followed_by(first, tail.free, left)
        coupling = model.coupling + model.B @ answer.feedforward
        at_once = np.vstack([np.zeros((n, coupling.shape[1])), answer.feedforward])
        self._neighbours = _followed_by(at_once[None], self._own, coupling)
        self._own_beyond, self._neighbours_beyond = tail.beyond(left), tail.beyond(left @ coupling)

    @property
    def per_neighbour(self) -> Floats:
        """Per axis and neighbour's state: the whole margin that a unit of its distance takes."""
        return np.asarray(np.abs(self._neighbours).sum(axis=0) + self._neighbours_beyond)

    def per_disturbance(self, effects: Floats) -> Floats:
        """The same for what adds to the remainder, per column of `effects`."""
        return np.asarray((np.abs(self._own).sum(axis=0) + self._own_beyond) @ np.abs(effects))

    def lengthened(self, steps: int) -> Floats:
        """The same answer as at least this many gains, of which the new ones follow the tail."""
        model, gains = self._model, list(self.answer.gains)
        error = np.hstack([model.A, model.B]) @ self._own[len(gains) - 1]
        while len(gains) < steps:
            proceed()
            gains.append(self._tail_gain @ error)
            error = model.A @ error + model.B @ gains[-1]
        return np.array(gains)

    def for_remainder(self) -> Floats:
        """Shape (2, steps, axes): that part of m_j. The last row holds for all later steps."""
        margins = _summed(self._own, self._own_beyond, self._model.remainder)
        steps = np.arange(margins.shape[1])
        spare = np.outer(_SPARE * steps / (steps + _SPARE_STEPS), self._size)
        spare[-1] = _SPARE * self._size
        return np.asarray(margins + np.multiply.outer([-1, 1], spare))

    def for_neighbours(self, distance: Floats) -> Floats:
        """The other part, of the same shape, where Delta is the box `distance`."""
        margins = _summed(self._neighbours, self._neighbours_beyond, distance)
        return np.delete(margins, -2, axis=1)


def size_of(model: LocalModel, bounds: Floats) -> Floats:
    """Per axis: the nearer side of its extent, or half the width of `bounds` if that is less."""
    return np.asarray(np.minimum(nearer_limit(model.extent), (bounds[1] - bounds[0]) / 2))


def _pieces(terms: Floats) -> Iterator[slice]:
    """Runs of steps that fit the processor's cache. A small coalition has only one."""
    count = max(_PIECE // max(terms[0].size, 1), 1)
    for start in range(0, len(terms), count):
        proceed()
        yield slice(start, start + count)


def _followed_by(first: Floats, terms: Floats, matrix: Floats) -> Floats:
    """The steps of `first`, and then those of `terms @ matrix`."""
    (_, axes, n), columns = terms.shape, matrix.shape[1]
    result = np.empty((len(first) + len(terms), axes, columns))
    result[: len(first)], later = first, result[len(first) :]
    for piece in _pieces(terms):
        rows = terms[piece].reshape(-1, n)
        np.matmul(rows, matrix, out=later[piece].reshape(len(rows), columns))
    return result


def _sizes_times(terms: Floats, vector: Floats) -> Floats:
    return np.concatenate([np.abs(terms[piece]) @ vector for piece in _pieces(terms)])


def _summed(terms: Floats, beyond: Floats, box: Floats) -> Floats:
    """Zero, the running sums of box(term @ `box`), and then a bound on the whole sum."""
    steps, axes, columns = terms.shape
    pieces = (terms[piece] for piece in _pieces(terms))
    parts = [support(piece.reshape(len(piece) * axes, columns), box) for piece in pieces]
    boxes = np.concatenate(parts, axis=1).reshape(2, steps, axes)
    rest = np.outer([-1, 1], beyond @ np.abs(box).max(axis=0))[:, None]
    return np.concatenate([0 * rest, boxes, rest], axis=1).cumsum(axis=1)
