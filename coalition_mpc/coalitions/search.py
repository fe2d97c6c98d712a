"""Finds the finest partition that has a design, and one that can serve a state."""

import numpy as np

from coalition_mpc.coalitions.candidates import joined, outward_links
from coalition_mpc.coalitions.envelopes import Envelopes
from coalition_mpc.coalitions.feasibility import Base, Checker, Verdict
from coalition_mpc.control.design import Design, Surroundings
from coalition_mpc.control.target import Goal
from coalition_mpc.errors import InfeasibleError
from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.controlled import ControlledSystem
from coalition_mpc.partition import (
    Coalition,
    Partition,
    coalition_of,
    format_partition,
    from_labels,
)
from coalition_mpc.rigfile.sizes import size_obstacle

_MAX_TRIES = 40
_LARGEST_NEEDED = 24  # subsystems; the default `max_size` yields up to here


def size_cap(system: ControlledSystem, needed: Partition | None) -> int:
    """The largest size of a coalition.

    A `needed` partition may exceed the default `max_size`, but not one that the rig file gives.
    """
    settings = system.rig.coalitions
    if needed is None or "max_size" in settings.model_fields_set:
        return settings.max_size
    return max(settings.max_size, *map(len, needed))


def _last_resort(system: ControlledSystem) -> int:
    """The largest size of a coalition without which the rig cannot start."""
    return size_cap(system, (tuple(range(_LARGEST_NEEDED)),))


def base_partition(checker: Checker) -> Base:
    """The finest partition that has a design.

    Each subsystem without an input joins one that has one. Then each coalition without a design
    is merged with its most strongly coupled neighbour.
    """
    if checker.leeway not in checker.bases:
        checker.bases[checker.leeway] = _find_base(checker)
    return checker.bases[checker.leeway]


def _find_base(checker: Checker) -> Base:
    system, names = checker.system, checker.system.names
    max_size, partition = size_cap(system, None), from_labels(system.drivers)
    largest, motor = _last_resort(system), "motor" if system.rig.carts else "input"
    reasons = [
        f"{names[i]} stays with {names[driver]}: it has no {motor} of its own"
        for i, driver in enumerate(system.drivers)
        if driver != i
    ]
    owner, waiting = coalition_of(partition), list(reversed(partition))
    around = Surroundings(owner, np.zeros(len(system.origin) + len(system.input_labels)))
    for members in partition:
        if len(members) > largest:
            name = format_partition([members], names)
            cause = f"{name} share one {motor}: set coalitions.max_size to {len(members)} or more"
            raise InfeasibleError(cause)
        if cause := size_obstacle(system.rig, members):
            raise InfeasibleError(cause)

    def tightness(members: Coalition) -> float:
        if np.isinf(checker.designer.envelope(members, around)).all():
            return 0.0
        return system.strength(*outward_links(system, members)[0])

    waiting.sort(key=tightness)  # a merge across a stiff link may lift the envelopes around it
    while waiting:
        members = waiting.pop()
        if owner[members[0]] != members:
            continue
        obstacle = checker.designer.obstacle(members, around)
        if obstacle is None:
            continue
        links = outward_links(system, members)
        fitting = [(i, j) for i, j in links if len(members) + len(owner[j]) <= max_size]
        if not fitting and isinstance(checker.designer.design(members, around), Design):
            continue
        fitting = fitting or [(i, j) for i, j in links if len(members) + len(owner[j]) <= largest]
        if not fitting:
            cap = f", and coalitions.max_size ({largest}) keeps it from growing" if links else ""
            raise InfeasibleError(f"no partition has a design. {obstacle.reason}{cap}")
        i, j = fitting[0]
        reasons.append(f"{names[i]} stays with {names[j]}: {obstacle.reason}")
        merged = tuple(sorted(members + owner[j]))
        if cause := size_obstacle(system.rig, merged):
            raise InfeasibleError(f"no partition has a design. {obstacle.reason}, and {cause}")
        owner.update(dict.fromkeys(merged, merged))
        waiting += [*(owner[j] for j in system.nearby(merged)), merged]  # their envelopes change
    return Base(tuple(sorted(set(owner.values()))), tuple(reasons))


def find_start(
    checker: Checker, wanted: Partition, base: Partition, state: Floats, goal: Goal
) -> Verdict:
    """The partition with which free coalitions start, or else the one that came nearest.

    It tries the `wanted` one and `base`, and merges coalitions that fail with their neighbours.
    The whole rig comes last, if only the default `max_size` is against it.
    """
    system = checker.system
    max_size, envelopes = size_cap(system, base), Envelopes(checker, held=False)
    waiting, tried = [wanted, base], list[Verdict]()
    while waiting and len(tried) < _MAX_TRIES:
        partition = waiting.pop(0)
        if any(partition == verdict.partition for verdict in tried):
            continue
        verdict = _start(checker, envelopes, partition, state, goal)
        if not verdict.failures:
            return verdict
        tried.append(verdict)
        options = [outward_links(system, failure.members) for failure in verdict.failures]
        waiting.insert(0, joined(partition, [links[0] for links in options if links], max_size))
        waiting += [joined(partition, [link], max_size) for links in options for link in links[:3]]
    if max_size < len(system.names) <= _last_resort(system):
        tried.append(_start(checker, envelopes, (tuple(range(len(system.names))),), state, goal))
        if not tried[-1].failures:
            return tried[-1]
    best = max(tried, key=lambda verdict: (verdict.designed, len(verdict.failures[0].members)))
    return best.prefaced(f"no partition can serve the start ({len(tried)} tried). At best, ")


def fixed_start(checker: Checker, partition: Partition, state: Floats, goal: Goal) -> Verdict:
    """The verdict on a partition that the user holds fixed."""
    return _start(checker, Envelopes(checker, held=True), partition, state, goal)


def _start(
    checker: Checker, envelopes: Envelopes, partition: Partition, state: Floats, goal: Goal
) -> Verdict:
    max_size = size_cap(checker.system, partition)
    if too_large := checker.too_large(partition, max_size, partition):
        return too_large
    around = envelopes.around(partition, envelopes.afresh(partition, state, goal))
    return checker.check(checker.design(partition, around), state, goal, exact=True)
