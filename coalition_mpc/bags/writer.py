"""Writes a rosbag2 folder that any reader can open, whenever the writer dies.

The writer of `rosbags` refuses an existing folder, and writes the metadata only when it is closed.
"""

import struct
from collections import Counter
from itertools import count
from pathlib import Path

from mcap.opcode import Opcode
from mcap.records import Channel, Schema, Statistics

from coalition_mpc.bags.contents import Contents, FileInfo, Topic
from coalition_mpc.bags.definitions import definition
from coalition_mpc.bags.mcap_file import MESSAGE_FIELDS, RECORD_HEADER, McapFile, encode_records
from coalition_mpc.bags.metadata import qos_text, read_metadata, write_metadata
from coalition_mpc.resources import version

_MESSAGE_HEADER = struct.Struct(RECORD_HEADER.format + MESSAGE_FIELDS.format.removeprefix("<"))
_FIELDS_SIZE = MESSAGE_FIELDS.size
_MAX_PENDING = 4_000_000  # bytes


class BagWriter:
    """Adds one MCAP file to `folder`, beside those of earlier writers.

    A flush that raises `OSError` loses its own messages and nothing else, and may be tried again.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        files = sorted(folder.glob("*.mcap"), key=lambda file: (len(file.name), file.name))
        self._folder, self._earlier = folder, _earlier_contents(folder, files)
        paths = (folder / f"bag_{number}.mcap" for number in count(len(files)))
        path = next(path for path in paths if not path.exists())
        self._file: McapFile | None = McapFile(path, f"coalition_mpc {version()}")
        self._file_info = FileInfo(path.name)
        self._schemas: dict[str, Schema] = {}
        self._channels: list[Channel] = []
        self._topics: dict[int, Topic] = {}
        self._counts: Counter[int] = Counter()
        self._declarations = b""
        self._pending: list[bytes] = []
        self._pending_channels: list[int] = []
        self._pending_size = self._pending_since = 0
        self._latest_time = max((file.end for file in self._earlier.files), default=0)
        self._metadata_is_current = False
        try:
            self.flush()
        except OSError:
            self._file.close()
            raise

    def add_topic(self, name: str, type_name: str, latched: bool) -> int:
        """Declare a topic of one of this package's types. Returns its channel, for `write`."""
        if type_name not in self._schemas:
            text = definition(type_name).encode()
            self._schemas[type_name] = Schema(len(self._schemas) + 1, text, "ros2msg", type_name)
            self._declarations += encode_records(self._schemas[type_name])
        number, qos = len(self._channels) + 1, qos_text(latched)
        schema = self._schemas[type_name].id
        self._channels.append(Channel(number, name, "cdr", {"offered_qos_profiles": qos}, schema))
        self._declarations += encode_records(self._channels[-1])
        self._topics[number] = name, type_name, qos
        return number

    def write(self, channel: int, time_ns: int, data: bytes) -> None:
        """Add a serialized message. It reaches the file with the next flush."""
        # Readers refuse a file whose times go back, as the system's clock can.
        self._latest_time = time = max(time_ns, self._latest_time)
        if not self._pending:
            self._pending_since = time
        head = _MESSAGE_HEADER.pack(
            Opcode.MESSAGE, _FIELDS_SIZE + len(data), channel, 0, time, time
        )
        self._pending += head, data
        self._pending_channels.append(channel)
        self._pending_size += _MESSAGE_HEADER.size + len(data)
        if self._pending_size > _MAX_PENDING:
            self.flush()

    def flush(self) -> None:
        """Hand everything to the operating system, and bring the metadata up to date."""
        if self._file is None:
            return
        records, channels = b"".join([self._declarations, *self._pending]), self._pending_channels
        self._pending, self._pending_channels, self._pending_size = [], [], 0
        if records:
            self._file.append(records)
            self._declarations, self._metadata_is_current = b"", False
        if channels:
            info = self._file_info
            info.start, info.end = (
                info.start if info.count else self._pending_since,
                self._latest_time,
            )
            info.count += len(channels)
            self._counts.update(channels)
        if not self._metadata_is_current:
            counts = self._earlier.counts.copy()
            for number, topic in self._topics.items():
                counts[topic] += self._counts[number]
            files = [*self._earlier.files, self._file_info]
            write_metadata(self._folder, Contents(files, counts))
            self._metadata_is_current = True

    def close(self) -> None:
        """Flush, and add the summary that saves other readers from reading the whole file."""
        if self._file is None:
            return
        try:
            self.flush()
            self._file.finish(
                encode_records(*self._schemas.values(), *self._channels, self._statistics())
            )
        finally:
            self._file.close()
            self._file = None

    def _statistics(self) -> Statistics:
        return Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=0,
            message_count=self._file_info.count,
            message_end_time=self._file_info.end,
            message_start_time=self._file_info.start,
            metadata_count=0,
            schema_count=len(self._schemas),
        )


def _earlier_contents(folder: Path, paths: list[Path]) -> Contents:
    """What earlier writers left in `paths`: from the metadata, or else by reading the files."""
    if not paths:
        return Contents()
    if (contents := read_metadata(folder, paths)) is not None:
        return contents
    # Imported here, so that the recorder starts without SQLite and the decompressors.
    from coalition_mpc.bags.storage import scan_contents

    return scan_contents(paths)
