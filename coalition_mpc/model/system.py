"""The discrete linear system that a rig describes, as the controllers model it."""

import hashlib
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from coalition_mpc.errors import InputError
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Flags, Floats, Ints
from coalition_mpc.model.schema import WALL, Rig

LIMIT_TOLERANCE = 1e-7  # of half the range
_DEFAULT_DWELL = 5  # steps
_LARGEST_TESTED = 64  # states
_DEFAULT_DISTURBANCE = 0.01  # of what the inputs can do in one period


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
    def robust(self) -> bool:
        """Whether the scheme is `robust` and not `paper`."""
        return self.rig.controller.scheme == "robust"

    @property
    def dwell_steps(self) -> int:
        """The least number of steps between two switches."""
        dwell = self.rig.coalitions.dwell_time
        return _DEFAULT_DWELL if dwell is None else self.rig.step_at(dwell)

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
        """For each subsystem, the nearest one with an input."""
        driver = {i: i for i, span in enumerate(self.inputs) if span}
        queue = deque(driver)
        while queue:
            near = queue.popleft()
            for far in self.neighbours[near]:
                if far not in driver:
                    driver[far] = driver[near]
                    queue.append(far)
        for i, name in enumerate(self.names):
            if i not in driver:
                raise InputError(
                    f"{name} cannot be controlled: it has no motor, and no springs lead from it "
                    "to a cart that has one"
                )
        return tuple(driver[i] for i in range(len(self.names)))

    @cached_property
    def digest(self) -> int:
        """A fingerprint of the rig's values, by which nodes tell that they share one rig."""
        text = f"{self.estimation_error is None} {self.rig.model_dump_json()}".encode()
        return int.from_bytes(hashlib.sha256(text).digest()[:7], "big")

    @cached_property
    def _widened_limits(self) -> tuple[Floats, Floats]:
        slack = LIMIT_TOLERANCE * self.state_scale
        return self.state_limits[0] - slack, self.state_limits[1] + slack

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

    def strength(self, i: int, j: int) -> float:
        """How hard two neighbours pull on each other, as a share of their ranges per step."""
        scale_i, scale_j = self.state_scale[self.states[i]], self.state_scale[self.states[j]]
        onto_i = self.coupling(i, j) * scale_j / scale_i[:, None]
        onto_j = self.coupling(j, i) * scale_i / scale_j[:, None]
        return float(np.linalg.norm(onto_i) + np.linalg.norm(onto_j))

    def around(self, coalition: Iterable[int]) -> tuple[int, ...]:
        """The neighbours of a coalition's members that are outside it."""
        members = set(coalition)
        return tuple(sorted({j for i in members for j in self.neighbours[i]} - members))


def build_system(rig: Rig) -> System:
    """Discretize a checked rig."""
    system = _from_carts(rig) if rig.carts else _from_subsystems(rig)
    _ = system.drivers  # refuses a cart that no motor can move
    if rig.subsystems or not all(system.inputs):
        _require_controllable(system)
    return system


def _require_controllable(system: System) -> None:
    """Refuse a motion that no input can reach (the Hautus test).

    Larger rigs are left to the design, which finds the same fault coalition by coalition.
    """
    scale = system.state_scale
    if len(scale) > _LARGEST_TESTED:
        return
    a = system.A.toarray() * scale / scale[:, None]
    b = system.B.toarray() * system.input_scale / scale[:, None]
    for pole in np.linalg.eigvals(a):
        left, values, _ = np.linalg.svd(np.hstack([a - pole * np.eye(len(a)), b]))
        if abs(pole) > 1e-6 and values[-1] < 1e-10 * max(values[0], 1.0):
            part = np.maximum.reduceat(np.abs(left[:, -1]), system.first_states)
            moving = [system.names[i] for i in np.flatnonzero(part > 0.1 * part.max())]
            raise InputError(
                f"{system.rig.name} cannot be controlled: no input acts on one of the motions of "
                f"{' and '.join(moving)}. Add a motor there, or make the parts differ"
            )


def _from_carts(rig: Rig) -> System:
    carts, driven = rig.carts, [cart for cart in rig.carts if cart.driven]
    a, force = discretize.cart_dynamics(rig)
    hold = discretize.exact_hold if rig.controller.scheme == "robust" else discretize.hold_per_cart
    transition, gain = hold(a, force @ discretize.motor_gains(rig), rig.period)
    if not (np.isfinite(transition.data).all() and np.isfinite(gain.data).all()):
        raise InputError(f"{rig.name}: the masses and springs overflow at a period of {rig.period}")
    input_limits = _limits(cart.limits.input for cart in driven)
    forces = np.abs([cart.force_gain for cart in driven] * input_limits).min(axis=0).tolist()
    force_of = dict(zip((cart.name for cart in driven), forces, strict=True))
    boxes = []
    for cart in carts:
        if cart.disturbance is None:
            # A motor moves a cart that has none only through springs, so it can undo far less.
            push = force_of.get(cart.name, min(forces, default=0.0) / 10) * rig.period / cart.mass
            velocity = _DEFAULT_DISTURBANCE * min(push, *map(abs, cart.limits.velocity))
            boxes += [velocity * rig.period / 2, velocity]
        else:
            boxes += [cart.disturbance.position, cart.disturbance.velocity]
    links = [
        spring.between
        for spring in rig.springs
        if WALL not in spring.between and (spring.stiffness or spring.damping)
    ]
    return System(
        rig=rig,
        A=transition,
        B=gain,
        states=_spans(2 for _ in carts),
        inputs=_spans(int(cart.driven) for cart in carts),
        neighbours=_neighbours(rig.names, links),
        state_limits=_limits(x for c in carts for x in (c.limits.position, c.limits.velocity)),
        input_limits=input_limits,
        disturbance=np.array(boxes),
        state_weights=np.ravel([(c.weights.position, c.weights.velocity) for c in carts]),
        input_weights=np.array([cart.weights.input for cart in driven]),
        initial=np.ravel([(c.initial.position, c.initial.velocity) for c in carts]),
    )


def _from_subsystems(rig: Rig) -> System:
    parts = rig.subsystems
    states = _spans(len(part.A) for part in parts)
    inputs = _spans(len(part.limits.input) for part in parts)
    span_of = dict(zip(rig.names, states, strict=True))
    a = sparse.lil_array((states[-1].stop, states[-1].stop))
    b = sparse.lil_array((states[-1].stop, inputs[-1].stop))
    boxes: list[float] = []
    for part, rows, columns in zip(parts, states, inputs, strict=True):
        for name, block in {**part.coupling, part.name: part.A}.items():
            a[np.ix_(rows, span_of[name])] = np.array(block)
        own = np.array(part.B).reshape(len(rows), len(columns))
        if columns:
            b[np.ix_(rows, columns)] = own
        room = np.abs(_limits(part.limits.state)).min(axis=0)
        reach = np.abs(own) @ np.abs(_limits(part.limits.input)).min(axis=0) / room
        boxes += part.disturbance or list(_DEFAULT_DISTURBANCE * min(1.0, reach.max()) * room)
    links = [(p.name, name) for p in parts for name, block in p.coupling.items() if np.any(block)]
    return System(
        rig=rig,
        A=sparse.csr_array(a),
        B=sparse.csr_array(b),
        states=states,
        inputs=inputs,
        neighbours=_neighbours(rig.names, links),
        state_limits=_limits(limit for part in parts for limit in part.limits.state),
        input_limits=_limits(limit for part in parts for limit in part.limits.input),
        disturbance=np.array(boxes),
        state_weights=np.concatenate([p.weights.state or np.ones(len(p.A)) for p in parts]),
        input_weights=np.concatenate(
            [p.weights.input or np.ones(len(p.limits.input)) for p in parts]
        ),
        initial=np.concatenate([p.initial or np.zeros(len(p.A)) for p in parts]),
    )


def _limits(pairs: Iterable[Any]) -> Floats:
    return np.array(list(pairs), dtype=float).reshape(-1, 2).T.copy()


def _spans(sizes: Iterable[int]) -> tuple[range, ...]:
    return tuple(range(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0)))


def _neighbours(
    names: tuple[str, ...], links: Iterable[tuple[str, str]]
) -> tuple[tuple[int, ...], ...]:
    index = {name: i for i, name in enumerate(names)}
    found: list[set[int]] = [set() for _ in names]
    for one, other in links:
        found[index[one]].add(index[other])
        found[index[other]].add(index[one])
    return tuple(tuple(sorted(group)) for group in found)
