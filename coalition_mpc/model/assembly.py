"""Builds the system that a rig file describes."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from coalition_mpc.errors import InputError
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System
from coalition_mpc.rigfile.schema import WALL, CartDisturbance, Rig

_LARGEST_TESTED = 64  # states
_DEFAULT_DISTURBANCE = 0.01  # of what the inputs can do in one period


def assemble(rig: Rig, hold: discretize.Hold) -> System:
    """The system of a checked rig. `hold` discretizes carts."""
    system = _from_carts(rig, hold) if rig.carts else _from_subsystems(rig)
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


def _from_carts(rig: Rig, hold: discretize.Hold) -> System:
    carts, driven = rig.carts, [cart for cart in rig.carts if cart.driven]
    a, force = discretize.cart_dynamics(rig)
    transition, gain = hold(a, force @ discretize.motor_gains(rig), rig.period)
    if not (np.isfinite(transition.data).all() and np.isfinite(gain.data).all()):
        raise InputError(f"{rig.name}: the masses and springs overflow at a period of {rig.period}")
    input_limits = _limits(cart.limits.input for cart in driven)
    forces = np.abs([cart.force_gain for cart in driven] * input_limits).min(axis=0).tolist()
    force_of = dict(zip((cart.name for cart in driven), forces, strict=True))
    boxes, noise = list[float](), list[float]()
    for cart in carts:
        # A motor moves a cart that has none only through springs, so it can undo far less.
        push = force_of.get(cart.name, min(forces, default=0.0) / 10) * rig.period / cart.mass
        given = cart.disturbance or CartDisturbance()
        velocity = given.velocity or 2 * given.position / rig.period
        velocity = velocity or _DEFAULT_DISTURBANCE * min(push, *map(abs, cart.limits.velocity))
        boxes += [given.position or velocity * rig.period / 2, velocity]
        noise += [given.position, given.velocity] if cart.disturbance else boxes[-2:]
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
        noise=np.array(noise),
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
    noise: list[float] = []
    for part, rows, columns in zip(parts, states, inputs, strict=True):
        for name, block in {**part.coupling, part.name: part.A}.items():
            a[np.ix_(rows, span_of[name])] = np.array(block)
        own = np.array(part.B).reshape(len(rows), len(columns))
        if columns:
            b[np.ix_(rows, columns)] = own
        room = np.abs(_limits(part.limits.state)).min(axis=0)
        reach = np.abs(own) @ np.abs(_limits(part.limits.input)).min(axis=0) / room
        given = np.array(part.disturbance or 0 * room)
        share = (given / room).max() / 10 or _DEFAULT_DISTURBANCE * min(1.0, reach.max())
        box = np.where(given > 0, given, share * room).tolist()
        boxes += box
        noise += part.disturbance or box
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
        noise=np.array(noise),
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
