"""Partitions of the subsystems into coalitions, and how they are written."""

import re
from collections.abc import Iterable, Sequence

from coalition_mpc.errors import InputError
from coalition_mpc.phrases import listed, quoted, suggestion

CENTRALIZED = "centralized"
DECENTRALIZED = "decentralized"

Coalition = tuple[int, ...]
"""Indices of subsystems, ascending."""

Partition = tuple[Coalition, ...]
"""Coalitions that cover the subsystems, ordered by their first member."""


def ordered(groups: Iterable[Iterable[int]]) -> Partition:
    """The one spelling of a partition, so that equal partitions compare equal."""
    return tuple(sorted(tuple(sorted(group)) for group in groups))


def from_labels(labels: Iterable[int]) -> Partition:
    """Group the subsystems that carry the same label, such as their leader."""
    groups: dict[int, list[int]] = {}
    for index, label in enumerate(labels):
        groups.setdefault(label, []).append(index)
    return tuple(tuple(group) for group in groups.values())


def coalition_of(partition: Partition) -> dict[int, Coalition]:
    """Each subsystem's coalition."""
    return {member: coalition for coalition in partition for member in coalition}


def format_partition(partition: Iterable[Coalition], names: Sequence[str]) -> str:
    """Write a partition as `cart1+cart2/cart3`."""
    return "/".join("+".join(names[member] for member in coalition) for coalition in partition)


def canonical_partition(text: str, names: Sequence[str]) -> str:
    """A user's partition as output spells it. No text, which means free coalitions, stays so."""
    return format_partition(parse_partition(text, names), names) if text else ""


def parse_partition(text: str, names: Sequence[str]) -> Partition:
    """Read `cart1+cart2/cart3`, `centralized` or `decentralized`. Spaces around names are fine.

    The two words may be in any letter case, unless a subsystem has exactly that name.
    """
    word = "" if text.strip() in names else text.strip().lower()
    if word == CENTRALIZED:
        return (tuple(range(len(names))),)
    if word == DECENTRALIZED:
        return tuple((index,) for index in range(len(names)))
    try:
        return _parse_groups(text, names)
    except ValueError as error:
        raise InputError(f"partition {quoted(text)}: {error}") from None


def _parse_groups(text: str, names: Sequence[str]) -> Partition:
    unused = {name: index for index, name in enumerate(names)}
    groups: list[list[int]] = []
    # One piece more than there are names is enough to meet a mistake, however long the text is.
    for part in text.split("/", len(names)):
        groups.append([])
        for name in map(str.strip, part.split("+", len(names))):
            if name not in unused:
                raise ValueError(_why_not(name, names, unused))
            groups[-1].append(unused.pop(name))
    if unused:
        raise ValueError(f"it leaves out {listed(unused)}; name every subsystem once")
    return ordered(groups)


def _why_not(name: str, names: Sequence[str], unused: Iterable[str]) -> str:
    syntax = "join a coalition's members with + and separate coalitions with /"
    if not name:
        return f"a name is missing; {syntax}"
    if name in names:
        return f"{name} is named twice"
    if name.lower() in (CENTRALIZED, DECENTRALIZED):
        return f"{name} must stand alone"
    if re.search(r"[\s,;|&\\]", name):
        return f"unknown name {quoted(name)}; {syntax}"
    return f"unknown name {quoted(name)}; {suggestion(name, (*unused, CENTRALIZED, DECENTRALIZED))}"


def short_name(members: Coalition, names: Sequence[str], most_named: int = 4) -> str:
    """Such as `cart1+cart2`, or `cart1+...+cart200 (200 subsystems)`."""
    if len(members) <= most_named:
        return "+".join(names[i] for i in members)
    return f"{names[members[0]]}+...+{names[members[-1]]} ({len(members):,} subsystems)"
