"""What a bag holds: its files, its topics and their message counts."""

from collections import Counter
from dataclasses import dataclass, field

Topic = tuple[str, str, str]
"""A topic's name, type and offered QoS profiles."""


@dataclass
class FileInfo:
    """One file of a bag: the times of its first and last message, in ns, and their count."""

    name: str
    start: int = 0
    end: int = 0
    count: int = 0


@dataclass
class Contents:
    """A bag's files, and its number of messages by topic."""

    files: list[FileInfo] = field(default_factory=list)
    counts: Counter[Topic] = field(default_factory=Counter)
