"""Writes and reads a rosbag2 folder's `metadata.yaml`.

The text is formatted here, because even PyYAML's C emitter is several times slower at each flush.
"""

import json
from collections.abc import Sequence
from pathlib import Path

import yaml

from coalition_mpc.bags.contents import Contents, FileInfo

_FILE_NAME = "metadata.yaml"
_INFINITE = "{sec: 9223372036, nsec: 854775807}"


def qos_text(latched: bool) -> str:
    """A reliable profile, transient-local if `latched`, as rosbag2 writes it."""
    return (
        f"- {{history: 1, depth: {1 if latched else 100}, reliability: 1, "
        f"durability: {1 if latched else 2}, deadline: {_INFINITE}, lifespan: {_INFINITE}, "
        f"liveliness: 1, liveliness_lease_duration: {_INFINITE}, "
        "avoid_ros_namespace_conventions: false}"
    )


def write_metadata(folder: Path, contents: Contents) -> None:
    """Replace the file atomically, so that a reader never sees half of it."""
    files, quoted = contents.files, json.dumps
    start = min((file.start for file in files if file.count), default=0)
    topics = [
        f"- topic_metadata:\n    name: {quoted(name)}\n    type: {quoted(kind)}\n"
        f"    serialization_format: cdr\n    offered_qos_profiles: {quoted(profiles)}\n"
        f"  message_count: {count}"
        for (name, kind, profiles), count in contents.counts.items()
    ]
    total = FileInfo("", start, max(file.end for file in files), sum(file.count for file in files))
    lines = [
        "version: 5",  # the newest that ROS 2 Humble writes
        "storage_identifier: mcap",
        *_times_and_count(total),
        'compression_format: ""',
        'compression_mode: ""',
        f"relative_file_paths: {quoted([file.name for file in files])}",
        "files:",
        *("\n  ".join([f"- path: {quoted(file.name)}", *_times_and_count(file)]) for file in files),
        "topics_with_message_count:" + ("" if topics else " []"),
        *topics,
    ]
    text = "\n".join(["rosbag2_bagfile_information:", *lines]).replace("\n", "\n  ")
    draft = folder / f".{_FILE_NAME}.new"
    try:
        draft.write_text(text + "\n", encoding="utf-8")
        draft.replace(folder / _FILE_NAME)
    except OSError:
        draft.unlink(missing_ok=True)
        raise


def read_metadata(folder: Path, paths: Sequence[Path]) -> Contents | None:
    """What the metadata says of `paths`. None if it is missing, damaged or lists other files."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    contents = Contents()
    try:
        bag = yaml.load((folder / _FILE_NAME).read_bytes(), loader)["rosbag2_bagfile_information"]
        for file in bag["files"]:
            start = int(file["starting_time"]["nanoseconds_since_epoch"])
            end = start + int(file["duration"]["nanoseconds"])
            contents.files.append(FileInfo(file["path"], start, end, int(file["message_count"])))
        for entry in bag["topics_with_message_count"]:
            topic = entry["topic_metadata"]
            key = topic["name"], topic["type"], topic["offered_qos_profiles"]
            contents.counts[key] += int(entry["message_count"])
        up_to_date = {file.name for file in contents.files} == {path.name for path in paths}
    except (OSError, ValueError, TypeError, KeyError, yaml.YAMLError):
        return None
    return contents if up_to_date else None


def _times_and_count(file: FileInfo) -> list[str]:
    return [
        f"starting_time: {{nanoseconds_since_epoch: {file.start}}}",
        f"duration: {{nanoseconds: {file.end - file.start}}}",
        f"message_count: {file.count}",
    ]
