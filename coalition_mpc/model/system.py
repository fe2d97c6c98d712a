"""The discrete linear system that a rig describes, as the controllers model it."""

import hashlib
import heapq
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from coalition_mpc.model.arrays import Flags, Floats, Ints, nearer_limit, owners
from coalition_mpc.phrases import told_apart
from coalition_mpc.rigfile.schema import Rig

LIMIT_TOLERANCE = 1e-7
"""How far a limit may be passed, as a share of its distance from the operating point.

No tolerance is a share of the range: a far limit would then hide a breach of the near one.
"""
HANDSHAKE_STEPS = 7
"""From an opinion to its switch, with time to spare."""
_DEFAULT_DWELL = 5  # steps
_LONGEST_WAIT = 10  # steps of a dwell time that are worth waiting for


@dataclass(frozen=True, eq=False)
class System:
    """`x+ = A x + B u + E loads + d`, with the subsystems stacked in the rig's order.

    The matrices act on deviations from the operating point. A cart has two states, position then
    velocity, and one input, or none without a motor. The *axes* are the states and then the inputs.
    """

    rig: Rig
    A: sparse.csr_array
    B: sparse.csr_array
    E: sparse.csr_array
    states: tuple[range, ...]
    """Where each subsystem lies in `x`."""
    inputs: tuple[range, ...]
    """Where each subsystem lies in `u`."""
    loads: tuple[range, ...]
    """Where each subsystem lies in `loads`."""
    outputs: tuple[range, ...]
    """Where each subsystem lies in an array of setpoints. One without outputs has one place too."""
    output_states: Ints
    """Per place in that array: its state."""
    is_output: Flags
    """Per place: False if it is that of a subsystem without outputs."""
    neighbours: tuple[tuple[int, ...], ...]
    """The subsystems that each is directly coupled with, in either direction."""
    state_labels: tuple[str, ...]
    """`cart1.position`, `cart1.velocity`, ..., or `s1.x1`, ..."""
    input_labels: tuple[str, ...]
    """`cart1.input`, ..., or `s1.u1`, ..."""
    operating_point: Floats
    """Per axis."""
    state_limits: Floats
    """Shape (2, states): lower, upper. Either may be infinite."""
    input_limits: Floats
    """Shape (2, inputs): lower, upper."""
    change_limits: Floats
    """Shape (2, inputs): of the change from one step to the next. Infinite without a rate limit."""
    extent: Floats
    """Shape (2, axes), from the operating point: the limits, with the far ones brought in."""
    disturbance: Floats
    """Half-widths of the box that holds `d`."""
    noise: Floats
    """The same for the simulator, in which a declared 0 stays 0."""
    is_default: Flags
    """Per state: whether the rig file leaves its `disturbance` to the default."""
    Q: sparse.csr_array
    """The weights of the states."""
    input_weights: Floats
    initial: Floats
    estimation_error: Floats | None = None
    """On a real rig, how far each true state can be from the estimate that is controlled."""
    changes: str = ""
    """The settings that were changed during a run. `rig` has their new values."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The subsystems' names."""
        return self.rig.names

    @cached_property
    def index(self) -> dict[str, int]:
        """Each subsystem's number, by name."""
        return {name: i for i, name in enumerate(self.names)}

    @property
    def command_rows(self) -> int:
        """The steps that a command covers: its own, and those on which its plan may be followed."""
        return min(self.rig.safety.max_late_steps, self.rig.controller.horizon) + 1

    @cached_property
    def dwell_steps(self) -> int:
        """The least number of steps between two switches."""
        dwell = self.rig.coalitions.dwell_time
        return _DEFAULT_DWELL if dwell is None else self.rig.step_at(dwell)

    @cached_property
    def joining_steps(self) -> int:
        """The steps within which a coalition that is asked for should be in force."""
        return min(self.dwell_steps, _LONGEST_WAIT) + HANDSHAKE_STEPS

    @cached_property
    def state_weights(self) -> Floats:
        """The diagonal of `Q`."""
        return np.asarray(self.Q.diagonal())

    @cached_property
    def operating_state(self) -> Floats:
        """The states' part of the operating point."""
        return self.operating_point[: len(self.initial)]

    @cached_property
    def operating_input(self) -> Floats:
        """The inputs' part."""
        return self.operating_point[len(self.initial) :]

    @cached_property
    def limits(self) -> Floats:
        """Shape (2, axes)."""
        return np.hstack([self.state_limits, self.input_limits])

    @cached_property
    def state_extent(self) -> Floats:
        """The states' part of `extent`."""
        return self.extent[:, : len(self.initial)].copy()

    @cached_property
    def state_scale(self) -> Floats:
        """Half of each state's extent: the unit in which states are compared."""
        return np.asarray(np.ptp(self.state_extent, axis=0) / 2)

    @cached_property
    def input_scale(self) -> Floats:
        """Half of each input's extent."""
        return np.asarray(np.ptp(self.extent[:, len(self.initial) :], axis=0) / 2)

    @cached_property
    def has_rate_limit(self) -> Flags:
        """Per input."""
        return np.asarray(np.isfinite(self.change_limits).any(axis=0))

    @cached_property
    def axis_owners(self) -> Ints:
        """Per axis: its subsystem."""
        return np.concatenate([owners(self.states), owners(self.inputs)])

    @cached_property
    def first_states(self) -> Ints:
        """Where each subsystem begins in `x`, for `reduceat`."""
        return np.array([span.start for span in self.states])

    @cached_property
    def links(self) -> tuple[tuple[int, int], ...]:
        """Every pair of neighbours, once."""
        return tuple((i, j) for i, near in enumerate(self.neighbours) for j in near if i < j)

    @cached_property
    def drivers(self) -> tuple[int, ...]:
        """For each subsystem, the one with an input that it is most firmly joined to.

        One that no link joins to any input is left to the first subsystem that has one.
        """
        found = self._follow_springs(range(len(self.names)))
        first = min(found.values())
        return tuple(found.get(i, first) for i in range(len(self.names)))

    def drivers_within(self, partition: Iterable[Collection[int]]) -> tuple[int, ...]:
        """The same, but within its own coalition where there is one."""
        found = {i: d for members in partition for i, d in self._follow_springs(members).items()}
        return tuple(found.get(i, driver) for i, driver in enumerate(self.drivers))

    def _follow_springs(self, members: Collection[int]) -> dict[int, int]:
        """Spread out from the motors, always along the strongest link."""
        found: dict[int, int] = {}
        frontier = [(-np.inf, i, i) for i in members if self.inputs[i]]
        while frontier:
            _, near, driver = heapq.heappop(frontier)
            if near not in found:
                found[near] = driver
                for far in self.neighbours[near]:
                    if far in members and not self.inputs[far]:
                        heapq.heappush(frontier, (-self.strength(near, far), far, driver))
        return found

    @cached_property
    def digest(self) -> int:
        """A fingerprint of the rig's values, by which nodes tell that they share one rig."""
        text = f"{self.estimation_error is None} {self.rig.model_dump_json()}".encode()
        return int.from_bytes(hashlib.sha256(text).digest()[:7], "big")

    @cached_property
    def _widened_limits(self) -> tuple[Floats, Floats]:
        low, high = self.state_limits + LIMIT_TOLERANCE * (self.state_limits - self.operating_state)
        return low, high

    def tolerated(self, box: Floats) -> Floats:
        """A `disturbance` box plus its tolerance. Only a larger disturbance has left the box."""
        return np.asarray(box + LIMIT_TOLERANCE * nearer_limit(self.state_extent))

    def beyond_limits(self, state: Floats) -> Flags:
        """Which states have passed a limit by more than the solvers' tolerance."""
        low, high = self._widened_limits
        beyond: Flags = ~((state >= low) & (state <= high))
        return beyond

    def describe_limit(self, k: int, value: float) -> str:
        """That state `k` has passed a limit, in words."""
        shown, low, high = told_apart(value, *self.state_limits[:, k], least=6)
        return f"{self.state_labels[k]} is {shown}, outside its limits [{low}, {high}]"

    def output_name(self, k: int) -> str:
        """What a setpoint is for: a cart, or `SUBSYSTEM.STATE`."""
        return self.names[k] if self.rig.carts else self.state_labels[self.output_states[k]]

    def output_value(self, value: float, digits: int = 6) -> str:
        """The value of an output, with its unit if that is known."""
        return f"{value:.{digits}g}" + (" m" if self.rig.carts else "")

    def state_indices(self, subsystems: Iterable[int]) -> Ints:
        """Where these subsystems lie in `x`."""
        return np.array([k for i in subsystems for k in self.states[i]], dtype=np.intp)

    def input_indices(self, subsystems: Iterable[int]) -> Ints:
        """Where these subsystems lie in `u`."""
        return np.array([k for i in subsystems for k in self.inputs[i]], dtype=np.intp)

    def axis_indices(self, subsystems: Collection[int]) -> Ints:
        """Where these subsystems' states, and then their inputs, lie among the axes."""
        inputs = len(self.initial) + self.input_indices(subsystems)
        return np.concatenate([self.state_indices(subsystems), inputs])

    def output_indices(self, subsystems: Iterable[int]) -> Ints:
        """Where these subsystems lie in an array of setpoints."""
        return np.array([k for i in subsystems for k in self.outputs[i]], dtype=np.intp)

    def coupling(self, i: int, j: int) -> Floats:
        """The block of `A` through which subsystem `j` moves subsystem `i`."""
        return _block(self.A, self.states[i], self.states[j])

    def effect(self, i: int, j: int) -> float:
        """How far `j` at its extent moves `i` in one step, as a share of the extents."""
        if (i, j) not in self._effects:
            self._effects[i, j] = self._effect(i, j)
        return self._effects[i, j]

    @cached_property
    def _effects(self) -> dict[tuple[int, int], float]:
        return {}

    def _effect(self, i: int, j: int) -> float:
        rows, states, inputs = self.states[i], self.states[j], self.inputs[j]
        by_states = self.coupling(i, j) * self.state_scale[states]
        by_inputs = _block(self.B, rows, inputs) * self.input_scale[inputs]
        moves = np.hstack([by_states, by_inputs]) / self.state_scale[rows, None]
        return float(np.linalg.norm(moves))

    def strength(self, i: int, j: int) -> float:
        """How hard two neighbours pull on each other: the sum of their effects."""
        return self.effect(i, j) + self.effect(j, i)

    def around(self, coalition: Iterable[int]) -> tuple[int, ...]:
        """The neighbours of a coalition's members that are outside it."""
        members = set(coalition)
        return tuple(sorted({j for i in members for j in self.neighbours[i]} - members))


def _block(matrix: sparse.csr_array, rows: range, columns: range) -> Floats:
    """As a dense array. SciPy's slicing takes ten times as long."""
    block = np.zeros((len(rows), len(columns)))
    for row, k in zip(block, rows, strict=True):
        span = slice(matrix.indptr[k], matrix.indptr[k + 1])
        for column, value in zip(matrix.indices[span].tolist(), matrix.data[span], strict=True):
            if column in columns:
                row[column - columns.start] = value
    return block
