"""The system in the controllers' own coordinates, in which every limit is a finite box around 0."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from coalition_mpc.model.arrays import Flags, Floats, Ints, spans
from coalition_mpc.model.system import System

_FARTHEST = 1e8  # extents
_NEAREST_STAND_IN = 1e7


@dataclass(frozen=True, eq=False, kw_only=True)
class ControlledSystem(System):
    """The `declared` system, measured from its operating point.

    An input u with a rate limit becomes two axes. Its last value u- is a state of its subsystem,
    and has its limits and its weight. Its change u - u- is the input, and has the rate limit.
    """

    declared: System
    sources: Ints
    """Per state: the axis of the declared system that it stands for."""
    origin: Floats
    """Per axis: what to add to it for a value in the rig file's terms."""

    @cached_property
    def is_last_input(self) -> Flags:
        """Per state: whether it is the last value of an input."""
        return self.sources >= len(self.declared.initial)

    @cached_property
    def places(self) -> Ints:
        """Per axis of the declared system: the axis here that has its limits."""
        n = len(self.declared.initial)
        places = np.arange(len(self.declared.operating_point)) + len(self.sources) - n
        places[self.sources] = np.arange(len(self.sources))
        return places

    @cached_property
    def is_as_declared(self) -> bool:
        """Whether states and inputs need no conversion."""
        return not (self.origin.any() or self.is_last_input.any())

    def state_of(self, state: Floats, last_input: Floats) -> Floats:
        """The state here, from the declared one and the input of the step before."""
        if self.is_as_declared:
            return state
        return (np.concatenate([state, last_input]) - self.declared.operating_point)[self.sources]

    def input_of(self, inputs: Floats, last_input: Floats) -> Floats:
        """The inputs here, from the declared ones and those of the step before."""
        if self.is_as_declared:
            return inputs
        has_rate = self.declared.has_rate_limit
        return inputs - np.where(has_rate, last_input, self.declared.operating_input)

    def change_of(self, change: Floats) -> Floats:
        """A change of the state here, such as a load, from one of the declared state."""
        if self.is_as_declared:
            return change
        return np.pad(change, (0, len(self.input_labels)))[self.sources]

    def declared_change(self, change: Floats) -> Floats:
        """The reverse of `change_of`."""
        return change if self.is_as_declared else change[~self.is_last_input]

    def declared_state(self, state: Floats) -> Floats:
        """The reverse of `state_of`."""
        if self.is_as_declared:
            return state
        return self.declared_change(state) + self.declared.operating_state

    def declared_box(self, box: Floats, axes: Ints) -> Floats:
        """A box over these axes in the rig file's terms, in which a side may be infinite again."""
        is_far = np.abs(box) > _farthest(self.extent[:, axes]) / 2
        return np.where(is_far, np.copysign(np.inf, box), box + self.origin[axes])

    @cached_property
    def _notable(self) -> sparse.csr_array:
        """States by axes: whether the axis at its limit moves the state beyond its noise."""
        effects = sparse.coo_array(sparse.hstack([self.A, self.B]))
        moves = np.abs(effects.data) * np.abs(self.limits).max(axis=0)[effects.col]
        kept = moves > self.tolerated(self.disturbance)[effects.row]
        return sparse.csr_array(
            (moves[kept], (effects.row[kept], effects.col[kept])), effects.shape
        )

    @cached_property
    def _nearby(self) -> list[set[int]]:
        nearby = [set(neighbours) for neighbours in self.neighbours]
        for i, span in enumerate(self.states):
            sources = set(self.axis_owners[self._notable_axes(span)].tolist()) - {i}
            nearby[i] |= sources
            for source in sources:
                nearby[source].add(i)
        return nearby

    def nearby(self, coalition: Iterable[int]) -> tuple[int, ...]:
        """The coalition's neighbours, and those that notably move it or are moved by it.

        In one period of a continuous plant, a motion passes through several links.
        """
        members = set(coalition)
        return tuple(sorted({j for i in members for j in self._nearby[i]} - members))

    def foreign_inputs(self, coalition: Iterable[int]) -> Ints:
        """The inputs of others that notably move the coalition."""
        members, n = list(coalition), len(self.initial)
        axes = {k for i in members for k in self._notable_axes(self.states[i]).tolist()}
        inputs = {k - n for k in axes if k >= n}.difference(*(self.inputs[i] for i in members))
        return np.array(sorted(inputs), dtype=np.intp)

    def _notable_axes(self, states: range) -> Ints:
        starts = self._notable.indptr
        return np.asarray(self._notable.indices[starts[states.start] : starts[states.stop]])


def controlled(system: System) -> ControlledSystem:
    """A system in the controllers' coordinates."""
    (n, m), point = system.B.shape, system.operating_point
    has_rate = system.has_rate_limit
    by_part = [
        [*states, *(n + k for k in inputs if has_rate[k])]
        for states, inputs in zip(system.states, system.inputs, strict=True)
    ]
    sources = np.concatenate(by_part)
    axes, size = np.concatenate([sources, n + np.arange(m)]), len(sources)
    is_change = np.concatenate([np.zeros(size, dtype=bool), has_rate])

    def per_state(values: Any) -> Any:
        return np.pad(values, (0, m))[sources]

    def per_axis(box: Floats) -> Floats:
        widest = np.ptp(box[:, n:], axis=0)
        changes = np.clip(system.change_limits, -widest, widest)
        return np.hstack([box[:, sources], np.where(has_rate, changes, box[:, n:])])

    farthest = _farthest(system.extent)
    limits = per_axis(np.clip(system.limits - point, -farthest, farthest))
    labels, error = (*system.state_labels, *system.input_labels), system.estimation_error
    values: dict[str, Any] = {field.name: getattr(system, field.name) for field in fields(System)}
    values |= {
        "states": spans(map(len, by_part)),
        "output_states": np.flatnonzero(sources < n)[system.output_states],
        "state_labels": tuple(labels[k] for k in sources),
        "input_labels": tuple(
            f"the change of {label} per step" if limited else label
            for label, limited in zip(system.input_labels, has_rate, strict=True)
        ),
        "operating_point": np.zeros(size + m),
        "state_limits": limits[:, :size].copy(),
        "input_limits": limits[:, size:].copy(),
        "change_limits": np.outer([-np.inf, np.inf], np.ones(m)),
        "extent": per_axis(system.extent),
        "disturbance": per_state(system.disturbance),
        "noise": per_state(system.noise),
        "is_default": per_state(system.is_default),
        "input_weights": system.input_weights * ~has_rate,
        "initial": per_state(system.initial - system.operating_state),
        "estimation_error": None if error is None else per_state(error),
    }
    if has_rate.any():
        values |= _with_last_inputs(system, has_rate, sources)
    origin = np.where(is_change, 0.0, point[axes])
    return ControlledSystem(**values, declared=system, sources=sources, origin=origin)


def _farthest(extent: Floats) -> Floats:
    """Per axis: the distance that stands in for any limit beyond it."""
    return np.asarray(np.maximum(_FARTHEST * np.abs(extent).max(axis=0), _NEAREST_STAND_IN))


def _with_last_inputs(system: System, has_rate: Flags, sources: Ints) -> dict[str, object]:
    """x+ = A x + B u- + B (u - u-), and the next u- is u- + (u - u-)."""
    kept, m = sparse.diags(has_rate.astype(float)), len(has_rate)

    def rows(blocks: list[list[object]]) -> sparse.csr_array:
        return sparse.csr_array(sparse.bmat(blocks))[sources]

    return {
        "A": rows([[system.A, system.B @ kept], [None, kept]])[:, sources],
        "B": rows([[system.B], [kept]]),
        "E": rows([[system.E], [sparse.csr_array((m, system.E.shape[1]))]]),
        "Q": rows([[system.Q, None], [None, sparse.diags(system.input_weights)]])[:, sources],
    }
