"""The rules of a rig that relate one value to another."""

import re
from collections.abc import Collection, Sequence
from unicodedata import category

from coalition_mpc.errors import InputError
from coalition_mpc.partition import CENTRALIZED, DECENTRALIZED, parse_partition
from coalition_mpc.phrases import listed, quoted, suggestion
from coalition_mpc.rigfile.errors import Keys, RigError, ShapeError
from coalition_mpc.rigfile.schema import (
    MAX_DELAY,
    RESERVED_NAMES,
    WALL,
    Cart,
    Force,
    Hardware,
    Interval,
    Matrix,
    Rig,
    Setpoint,
    Subsystem,
)


def check_rig(rig: Rig) -> None:
    """Raise a `RigError` for the first rule that is broken."""
    if rig.carts and rig.subsystems:
        raise RigError("give either carts or subsystems, not both", ("subsystems",))
    if not rig.carts and not rig.subsystems:
        raise RigError("a rig needs at least one entry under carts or subsystems", ("carts",))
    if any(category(character) in ("Cc", "Cs", "Zl", "Zp") for character in rig.name):
        raise RigError(f"must be one line of printable text, found {quoted(rig.name)}", ("name",))
    names = _check_names(rig)
    if rig.carts:
        for i, cart in enumerate(rig.carts):
            _check_cart(cart, ("carts", i))
        _check_springs(rig, names)
        _check_schedules(rig, names)
        _check_hardware(rig)
    else:
        _refuse_cart_keys(rig)
        _check_subsystems(rig)
    _check_link_powers(rig, names)
    _check_opinions(rig, names)


def _check_names(rig: Rig) -> Collection[str]:
    group = "carts" if rig.carts else "subsystems"
    first: dict[str, int] = {}
    for i, name in enumerate(rig.names):
        if name in RESERVED_NAMES:
            reason = f"{name!r} is reserved; choose a name other than {listed(RESERVED_NAMES)}"
            raise RigError(reason, (group, i, "name"))
        if first.setdefault(name, i) != i:
            reason = f"repeated name {name!r}; {group}[{first[name]}] has it too"
            raise RigError(reason, (group, i, "name"))
    return first


def _check_known(name: str, names: Collection[str], keys: Keys) -> None:
    if name not in names:
        raise RigError(f"unknown name {quoted(name)}; {suggestion(name, names)}", keys)


def _check_limit(limit: Interval, keys: Keys) -> None:
    lower, upper = limit
    if lower > upper:
        raise RigError(f"the limits are in the wrong order; write [{upper}, {lower}]", keys)
    if not lower < 0 < upper:
        raise RigError(f"[{lower}, {upper}] must hold 0, the rest point, strictly inside", keys)


def _check_cart(cart: Cart, keys: Keys) -> None:
    _check_limit(cart.limits.position, (*keys, "limits", "position"))
    _check_limit(cart.limits.velocity, (*keys, "limits", "velocity"))
    if cart.driven:
        if cart.limits.input is None:
            reason = "a cart with a motor needs this limit; without one, write 'motor: false'"
            raise RigError(reason, (*keys, "limits", "input"))
        _check_limit(cart.limits.input, (*keys, "limits", "input"))


def _check_pair(pair: tuple[str, str], names: Collection[str], keys: Keys) -> None:
    for end, name in enumerate(pair):
        _check_known(name, names, (*keys, end))
    if pair[0] == pair[1]:
        raise RigError(f"joins {pair[0]} to itself; the two ends must differ", keys)


def _check_springs(rig: Rig, names: Collection[str]) -> None:
    ends = dict.fromkeys((*names, WALL))
    for i, spring in enumerate(rig.springs):
        _check_pair(spring.between, ends, ("springs", i, "between"))


def _check_schedules(rig: Rig, names: Collection[str]) -> None:
    if rig.setpoints and rig.controller.scheme == "paper":
        reason = "the paper's scheme only steers to zero; use 'scheme: robust' under controller"
        raise RigError(reason, ("setpoints",))
    _check_schedule(rig.setpoints, names, ("setpoints",))
    _check_schedule(rig.simulation.forces, names, ("simulation", "forces"))
    for i, push in enumerate(rig.simulation.pushes):  # pushes at one instant add up
        _check_known(push.cart, names, ("simulation", "pushes", i, "cart"))


def _check_schedule(
    entries: Sequence[Setpoint | Force], names: Collection[str], keys: Keys
) -> None:
    first: dict[tuple[str, float], int] = {}
    for i, entry in enumerate(entries):
        _check_known(entry.cart, names, (*keys, i, "cart"))
        if (earlier := first.setdefault((entry.cart, entry.time), i)) != i:
            reason = f"repeats {entry.cart} at {entry.time} s, which {keys[-1]}[{earlier}] sets"
            raise RigError(reason, (*keys, i))


def _check_hardware(rig: Rig) -> None:
    for key, values in (("channel", rig.channels), ("joint", rig.joints)):
        first: dict[object, int] = {}
        for i, value in enumerate(values):
            if (earlier := first.setdefault(value, i)) != i:
                both = f"{rig.carts[earlier].name} and {rig.carts[i].name}"
                written = earlier if getattr(rig.carts[i].hardware, key) is None else i
                reason = f"{both} both have {key} {quoted(value)}; give each its own"
                raise RigError(reason, ("carts", written, "hardware", key))
    hardware = rig.hardware
    if not re.fullmatch(r"/?[A-Za-z]\w*(/[A-Za-z]\w*)*", hardware.controller, re.ASCII):
        reason = f"ROS cannot use the name {quoted(hardware.controller)}"
        raise RigError(reason, ("hardware", "controller"))
    if hardware.delay > MAX_DELAY * rig.period:
        reason = f"must be at most {MAX_DELAY} periods; it is in seconds, found {hardware.delay:g}"
        raise RigError(reason, ("hardware", "delay"))
    if rig.timeout < 2 * rig.period:
        reason = f"must be at least two periods, {2 * rig.period:g} s, found {rig.timeout:g}"
        raise RigError(reason, ("hardware", "timeout"))


def _refuse_cart_keys(rig: Rig) -> None:
    simulation = rig.simulation
    used: dict[Keys, object] = {
        ("springs",): rig.springs,
        ("setpoints",): rig.setpoints,
        ("simulation", "pushes"): simulation.pushes,
        ("simulation", "forces"): simulation.forces,
        ("simulation", "mass_scale"): simulation.mass_scale != 1,
        ("simulation", "stiffness_scale"): simulation.stiffness_scale != 1,
        ("hardware",): rig.hardware != Hardware(),
    }
    for keys, in_use in used.items():
        if in_use:
            raise RigError("applies only to carts, and this rig has subsystems; remove it", keys)


def _check_subsystems(rig: Rig) -> None:
    sizes = {part.name: len(part.A) for part in rig.subsystems}
    for i, part in enumerate(rig.subsystems):
        _check_subsystem(part, ("subsystems", i))
    # Couplings come second, so that a wrong A is not blamed on the neighbour that refers to it.
    for i, part in enumerate(rig.subsystems):
        for name, block in part.coupling.items():
            keys = ("subsystems", i, "coupling", name)
            _check_known(name, sizes, keys)
            if name == part.name:
                raise RigError(f"couples {name} to itself; that part belongs in A", keys)
            _check_matrix(block, len(part.A), sizes[name], f"states by states of {name}", keys)


def _check_subsystem(part: Subsystem, keys: Keys) -> None:
    states, inputs = len(part.A), len(part.limits.input)
    _check_matrix(part.A, states, states, "states by states", (*keys, "A"))
    if part.B or inputs:
        _check_matrix(part.B, states, inputs, "states by entries of limits.input", (*keys, "B"))
    lists: list[tuple[Keys, Sequence[object] | None, int, str]] = [
        (("limits", "state"), part.limits.state, states, "state"),
        (("disturbance",), part.disturbance, states, "state"),
        (("weights", "state"), part.weights.state, states, "state"),
        (("weights", "input"), part.weights.input, inputs, "input"),
        (("initial",), part.initial, states, "state"),
    ]
    for place, values, expected, axis in lists:
        if values is not None and len(values) != expected:
            reason = f"expected one entry per {axis} ({expected}), found {len(values)}"
            raise ShapeError(reason, (*keys, *place))
    for axis, limits in (("state", part.limits.state), ("input", part.limits.input)):
        for k, limit in enumerate(limits):
            _check_limit(limit, (*keys, "limits", axis, k))


def _check_matrix(matrix: Matrix, rows: int, columns: int, meaning: str, keys: Keys) -> None:
    expected = f"expected {rows} by {columns} ({meaning})"
    widths = [len(row) for row in matrix]
    if len(set(widths)) > 1:
        odd = next(k for k, width in enumerate(widths) if width != columns)
        raise ShapeError(f"{expected}, found a row of {widths[odd]}", (*keys, odd))
    if widths != [columns] * rows:
        raise ShapeError(f"{expected}, found {len(matrix)} by {max(widths, default=0)}", keys)


def _check_link_powers(rig: Rig, names: Collection[str]) -> None:
    links = {frozenset(s.between) for s in rig.springs if s.stiffness or s.damping} | {
        frozenset((part.name, name))
        for part in rig.subsystems
        for name, block in part.coupling.items()
        if any(map(any, block))
    }
    first: dict[frozenset[str], int] = {}
    for i, link in enumerate(rig.coalitions.link_powers):
        keys = ("coalitions", "link_powers", i, "between")
        _check_pair(link.between, names, keys)
        pair, both = frozenset(link.between), " and ".join(link.between)
        if pair not in links:
            raise RigError(f"{both} are not neighbours: nothing couples them directly", keys)
        if first.setdefault(pair, i) != i:
            raise RigError(f"repeats the link of {both} from link_powers[{first[pair]}]", keys)


def _check_opinions(rig: Rig, names: Collection[str]) -> None:
    order = rig.names
    valid = {CENTRALIZED, DECENTRALIZED}  # each parse takes time in proportion to the rig
    for name, text in rig.coalitions.initial_opinions.items():
        keys = ("coalitions", "initial_opinions", name)
        _check_known(name, names, keys)
        if text.strip() not in valid:
            try:
                parse_partition(text, order)
            except InputError as error:
                raise RigError(str(error), keys) from None
            valid.add(text.strip())
