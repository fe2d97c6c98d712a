"""A rosbag2 folder's `metadata.yaml`: its files, its topics and their counts."""

import json
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

NAME = "metadata.yaml"

Topic = tuple[str, str, str]
"""A topic's name, type and offered QoS profiles."""

_FOREVER = "{sec: 9223372036, nsec: 854775807}"


@dataclass
class Part:
    """One file of a bag. Times are in nanoseconds."""

    name: str
    start: int = 0
    end: int = 0
    count: int = 0


@dataclass
class Contents:
    """A bag's files, and its messages by topic."""

    parts: list[Part] = field(default_factory=list)
    counts: Counter[Topic] = field(default_factory=Counter)


def qos(latched: bool) -> str:
    """A reliable profile, transient-local if `latched`, as rosbag2 spells it."""
    return (
        f"- {{history: 1, depth: {1 if latched else 100}, reliability: 1, "
        f"durability: {1 if latched else 2}, deadline: {_FOREVER}, lifespan: {_FOREVER}, "
        f"liveliness: 1, liveliness_lease_duration: {_FOREVER}, "
        "avoid_ros_namespace_conventions: false}"
    )


def write_metadata(folder: Path, contents: Contents) -> None:
    """Replace the file in one move. Formatted here, since PyYAML takes too long for each flush."""
    parts, quoted = contents.parts, json.dumps
    start = min((part.start for part in parts if part.count), default=0)
    topics = [
        f"- topic_metadata:\n    name: {quoted(name)}\n    type: {quoted(kind)}\n"
        f"    serialization_format: cdr\n    offered_qos_profiles: {quoted(profiles)}\n"
        f"  message_count: {count}"
        for (name, kind, profiles), count in contents.counts.items()
    ]
    whole = Part("", start, max(part.end for part in parts), sum(part.count for part in parts))
    lines = [
        "version: 5",  # the newest that ROS 2 Humble writes
        "storage_identifier: mcap",
        *_extent(whole),
        'compression_format: ""',
        'compression_mode: ""',
        f"relative_file_paths: {quoted([part.name for part in parts])}",
        "files:",
        *("\n  ".join([f"- path: {quoted(part.name)}", *_extent(part)]) for part in parts),
        "topics_with_message_count:" + ("" if topics else " []"),
        *topics,
    ]
    text = "\n".join(["rosbag2_bagfile_information:", *lines]).replace("\n", "\n  ")
    draft = folder / f".{NAME}.new"
    try:
        draft.write_text(text + "\n", encoding="utf-8")
        draft.replace(folder / NAME)
    except OSError:
        draft.unlink(missing_ok=True)
        raise


def earlier_contents(folder: Path, files: Sequence[Path]) -> Contents:
    """What `files` hold: by the metadata, which is quick, or else by reading them."""
    if not files:
        return Contents()
    import yaml

    with suppress(OSError, ValueError, TypeError, KeyError, yaml.YAMLError):
        loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        bag = yaml.load((folder / NAME).read_bytes(), loader)["rosbag2_bagfile_information"]
        contents = Contents()
        for file in bag["files"]:
            start = int(file["starting_time"]["nanoseconds_since_epoch"])
            end = start + int(file["duration"]["nanoseconds"])
            contents.parts.append(Part(file["path"], start, end, int(file["message_count"])))
        for entry in bag["topics_with_message_count"]:
            topic = entry["topic_metadata"]
            key = topic["name"], topic["type"], topic["offered_qos_profiles"]
            contents.counts[key] += int(entry["message_count"])
        if {part.name for part in contents.parts} == {file.name for file in files}:
            return contents
    return _counted(files)


def _counted(files: Sequence[Path]) -> Contents:
    from coalition_mpc.bags.storage import Storage

    contents = Contents()
    for file in files:
        part, storage = Part(file.name), Storage(file)
        for topic, time, _ in storage.records():
            part.start, part.end = part.start if part.count else time, time
            part.count += 1
            contents.counts[topic] += 1
        if part.count or not storage.damage:  # other readers refuse a bag that lists an empty file
            contents.parts.append(part)
    return contents


def _extent(part: Part) -> list[str]:
    return [
        f"starting_time: {{nanoseconds_since_epoch: {part.start}}}",
        f"duration: {{nanoseconds: {part.end - part.start}}}",
        f"message_count: {part.count}",
    ]
