"""Partitions of the subsystems into coalitions, and how they are written."""

from collections.abc import Iterable, Sequence

from coalition_mpc.errors import InputError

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


def spell(partition: Iterable[Coalition], names: Sequence[str]) -> str:
    """Write a partition as `cart1+cart2/cart3`."""
    return "/".join("+".join(names[member] for member in coalition) for coalition in partition)


def parse_partition(text: str, names: Sequence[str]) -> Partition:
    """Read `cart1+cart2/cart3`, `centralized` or `decentralized`."""
    if text == "centralized":
        return (tuple(range(len(names))),)
    if text == "decentralized":
        return tuple((index,) for index in range(len(names)))
    groups = [part.split("+") for part in text.split("/")]
    if sorted(name for group in groups for name in group) != sorted(names):
        raise InputError(f"partition {text!r} must name each subsystem once")
    return ordered([names.index(name) for name in group] for group in groups)
