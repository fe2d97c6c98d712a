"""Finds the switches at which coalitions formed or grew."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from coalition_mpc.output.recording import Recording
from coalition_mpc.partition import Coalition, Partition, from_labels
from coalition_mpc.phrases import listed

_MOST_NAMED = 6


@dataclass(frozen=True)
class Join:
    """A coalition whose members were not all together before `step`."""

    step: int
    members: Coalition
    parts: Partition
    """The members, grouped by the coalitions that they came from."""

    def describe(self, names: Sequence[str]) -> str:
        """Who joined, such as `cart1 to cart4` or `cart4 joined cart1 to cart3`."""
        core = max(self.parts, key=len)
        if len(core) == 1:
            return _named(self.members, names)
        newcomers = [i for i in self.members if i not in core]
        return f"{_named(newcomers, names)} joined {_named(core, names)}"


def find_joins(recording: Recording) -> Iterator[Join]:
    """In the order of time. Before the first recorded step, everyone counts as alone."""
    before = list(range(len(recording.system.names)))
    for step, leaders in recording.leaders.items():
        now = leaders.tolist()
        for members in from_labels(now):
            if len({before[i] for i in members}) > 1:
                groups = from_labels(before[i] for i in members)
                yield Join(step, members, tuple(tuple(members[k] for k in g) for g in groups))
        before = now


def _named(members: Sequence[int], names: Sequence[str]) -> str:
    """Three or more in a row are named by the first and the last."""
    pieces = []
    for _, group in groupby(enumerate(members), lambda pair: pair[1] - pair[0]):
        row = [names[i] for _, i in group]
        pieces += [f"{row[0]} to {row[-1]}"] if len(row) > 2 else row
    return listed(pieces, _MOST_NAMED)
