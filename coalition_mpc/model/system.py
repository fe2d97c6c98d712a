"""The discrete linear system that a rig describes, as the controllers model it."""

import hashlib
import heapq
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from coalition_mpc.errors import InputError
from coalition_mpc.model.arrays import Flags, Floats, Ints
from coalition_mpc.rigfile.schema import Rig

LIMIT_TOLERANCE = 1e-7
"""How far a limit may be passed, as a share of that limit.

No tolerance is a share of the range: a far limit would then hide a breach of the near one.
"""
HANDSHAKE_STEPS = 7
"""From an opinion to its switch, with time to spare."""
_DEFAULT_DWELL = 5  # steps
_LONGEST_WAIT = 10  # steps of a dwell time that are worth waiting for


def nearer_limit(limits: Floats) -> Floats:
    """Per column of (lower, upper): the distance from 0 to the nearer one.

    It sizes a tolerance that must serve both sides.
    """
    return np.asarray(np.abs(limits).min(axis=0))


@dataclass(frozen=True, eq=False)
class System:
    """`x+ = A x + B u + d`, with the subsystems' states and inputs stacked in the rig's order.

    A cart has two states, position then velocity, and one input, or none without a motor.
    """

    rig: Rig
    A: sparse.csr_array
    B: sparse.csr_array
    states: tuple[range, ...]
    """Where each subsystem lies in `x`."""
    inputs: tuple[range, ...]
    """Where each subsystem lies in `u`."""
    neighbours: tuple[tuple[int, ...], ...]
    """The subsystems that each is directly coupled with, in either direction."""
    state_limits: Floats
    """Shape (2, states): lower, upper."""
    input_limits: Floats
    """Shape (2, inputs): lower, upper."""
    disturbance: Floats
    """Half-widths of the box that holds `d`."""
    noise: Floats
    """The same as the rig file declares them. A 0 there stays here, but a design needs width."""
    state_weights: Floats
    input_weights: Floats
    initial: Floats
    estimation_error: Floats | None = None
    """On a real rig, how far each true state can be from the estimate that is controlled."""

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

    @property
    def dwell_steps(self) -> int:
        """The least number of steps between two switches."""
        dwell = self.rig.coalitions.dwell_time
        return _DEFAULT_DWELL if dwell is None else self.rig.step_at(dwell)

    @property
    def joining_steps(self) -> int:
        """The steps within which a coalition that is asked for should be in force."""
        return min(self.dwell_steps, _LONGEST_WAIT) + HANDSHAKE_STEPS

    @cached_property
    def state_labels(self) -> tuple[str, ...]:
        """`cart1.position`, `cart1.velocity`, ..., or `s1.x1`, ..."""
        if self.rig.carts:
            return tuple(f"{n}.{axis}" for n in self.names for axis in ("position", "velocity"))
        spans = zip(self.names, self.states, strict=True)
        return tuple(f"{name}.x{k + 1}" for name, span in spans for k in range(len(span)))

    @cached_property
    def input_labels(self) -> tuple[str, ...]:
        """`cart1.input`, ..., or `s1.u1`, ..."""
        return tuple(
            f"{name}.input" if self.rig.carts else f"{name}.u{k + 1}"
            for name, span in zip(self.names, self.inputs, strict=True)
            for k in range(len(span))
        )

    @cached_property
    def state_scale(self) -> Floats:
        """Half of each state's range: the unit in which states are compared."""
        return np.asarray((self.state_limits[1] - self.state_limits[0]) / 2)

    @cached_property
    def input_scale(self) -> Floats:
        """Half of each input's range."""
        return np.asarray((self.input_limits[1] - self.input_limits[0]) / 2)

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
        """For each subsystem, the one with an input that it is most firmly joined to."""
        found = self._follow_springs(range(len(self.names)))
        for i, name in enumerate(self.names):
            if i not in found:
                raise InputError(
                    f"{name} cannot be controlled: it has no motor, and no springs lead from it "
                    "to a cart that has one"
                )
        return tuple(found[i] for i in range(len(self.names)))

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
        low, high = (1 + LIMIT_TOLERANCE) * self.state_limits
        return low, high

    @cached_property
    def tolerated_disturbance(self) -> Floats:
        """`disturbance` plus its tolerance. Only a larger disturbance has left its box."""
        return np.asarray(self.disturbance + LIMIT_TOLERANCE * nearer_limit(self.state_limits))

    def beyond_limits(self, state: Floats) -> Flags:
        """Which states have passed a limit by more than the solvers' tolerance."""
        low, high = self._widened_limits
        beyond: Flags = ~((state >= low) & (state <= high))
        return beyond

    def describe_limit(self, k: int, value: float) -> str:
        """That state `k` has passed a limit, in words."""
        low, high = self.state_limits[:, k]
        return f"{self.state_labels[k]} is {value:.6g}, outside its limits [{low:g}, {high:g}]"

    def state_indices(self, subsystems: Iterable[int]) -> Ints:
        """Where these subsystems lie in `x`."""
        return np.array([k for i in subsystems for k in self.states[i]], dtype=np.intp)

    def input_indices(self, subsystems: Iterable[int]) -> Ints:
        """Where these subsystems lie in `u`."""
        return np.array([k for i in subsystems for k in self.inputs[i]], dtype=np.intp)

    def coupling(self, i: int, j: int) -> Floats:
        """The block of `A` through which subsystem `j` moves subsystem `i`."""
        rows, columns = self.states[i], self.states[j]
        block = np.zeros((len(rows), len(columns)))
        for row, k in zip(block, rows, strict=True):
            span = slice(self.A.indptr[k], self.A.indptr[k + 1])
            for column, value in zip(self.A.indices[span].tolist(), self.A.data[span], strict=True):
                if column in columns:
                    row[column - columns.start] = value
        return block

    def effect(self, i: int, j: int) -> float:
        """How far `j` at its limits moves `i` in one step, as a share of the ranges."""
        scale_i, scale_j = self.state_scale[self.states[i]], self.state_scale[self.states[j]]
        return float(np.linalg.norm(self.coupling(i, j) * scale_j / scale_i[:, None]))

    def strength(self, i: int, j: int) -> float:
        """How hard two neighbours pull on each other: the sum of their effects."""
        return self.effect(i, j) + self.effect(j, i)

    def around(self, coalition: Iterable[int]) -> tuple[int, ...]:
        """The neighbours of a coalition's members that are outside it."""
        members = set(coalition)
        return tuple(sorted({j for i in members for j in self.neighbours[i]} - members))
