"""Builds the partitions that the arbiter tries: from agreed links, and for adoptions."""

from collections.abc import Collection, Iterable, Iterator

from coalition_mpc.model.system import System
from coalition_mpc.partition import Coalition, Partition, coalition_of, ordered

Link = tuple[int, int]


def joined(base: Partition, links: Iterable[Link], max_size: int) -> Partition:
    """Merge the coalitions of `base` along each link in turn, if the result is small enough."""
    owner = coalition_of(base)
    for i, j in links:
        if owner[i] is not owner[j] and len(owner[i]) + len(owner[j]) <= max_size:
            merged = owner[i] + owner[j]
            owner.update(dict.fromkeys(merged, merged))
    return ordered(coalition for member, coalition in owner.items() if member == coalition[0])


def outward_links(system: System, coalition: Coalition) -> list[Link]:
    """The links that leave a coalition, strongest first."""
    links = [(i, j) for i in coalition for j in system.neighbours[i] if j not in coalition]
    return sorted(links, key=lambda link: -system.strength(*link))


def leaders_of(partition: Partition, lost: Collection[int]) -> tuple[int, ...] | None:
    """Each subsystem's leader: its coalition's first live member. None if a coalition has none."""
    leaders = [0] * sum(map(len, partition))
    for coalition in partition:
        leader = next((member for member in coalition if member not in lost), None)
        if leader is None:
            return None
        for member in coalition:
            leaders[member] = leader
    return tuple(leaders)


def with_adoptions(
    system: System,
    partition: Partition,
    lost: Collection[int],
    max_size: int,
    choice: int = 0,
    within: Partition | None = None,
) -> Partition:
    """Join each coalition that has no live controller to a neighbour that has one.

    `choice` 0 takes the strongest such link, 1 the next, and so on. With `within`, only links
    inside a coalition of that partition count.
    """
    group_of = coalition_of(within) if within else None
    while lost:
        owner, links = coalition_of(partition), []
        for coalition in partition:
            if all(member in lost for member in coalition):
                options = [
                    (i, j)
                    for i, j in outward_links(system, coalition)
                    if any(member not in lost for member in owner[j])
                    and len(coalition) + len(owner[j]) <= max_size
                    and (group_of is None or j in group_of[i])
                ]
                links += options[: choice + 1][-1:]
        if not links:
            break
        partition = joined(partition, links, max_size)
    return partition


def adoptions(
    system: System, partition: Partition, lost: Collection[int], max_size: int
) -> Iterator[Partition]:
    """The partitions near this one in which every coalition has a live controller."""
    options = [with_adoptions(system, partition, lost, max_size, choice) for choice in range(3)]
    # A larger coalition has smaller margins, so it may serve a state that these cannot.
    around = [link for member in lost for link in outward_links(system, (member,))]
    options.append(joined(options[0], around, max_size))
    return (option for option in dict.fromkeys(options) if leaders_of(option, lost))


def unsplit(
    candidate: Partition, present: Partition, touched: Iterable[int], max_size: int
) -> Partition:
    """The candidate, in which the present coalitions of the `touched` subsystems stay together."""
    old = coalition_of(present)
    return joined(candidate, [(i, j) for i in touched for j in old[i]], max_size)


def withdrawn(candidate: Partition, present: Partition, touched: Iterable[int]) -> Partition:
    """The candidate without those of its changes that involve the `touched` subsystems."""
    new, old = coalition_of(candidate), coalition_of(present)
    undone, waiting = set(), list(touched)
    while waiting:
        member = waiting.pop()
        if member not in undone:
            undone.add(member)
            waiting += new[member] + old[member]
    return ordered({(old if member in undone else new)[member] for member in new})
