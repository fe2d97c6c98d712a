"""Writes a rosbag2 folder that any reader can open, whenever the writer dies."""

import struct
from collections import Counter
from itertools import count
from pathlib import Path

from mcap.opcode import Opcode
from mcap.records import Channel, Schema, Statistics

from coalition_mpc.bags import metadata
from coalition_mpc.bags.definitions import definition
from coalition_mpc.bags.mcap_file import RECORD, McapFile, encoded
from coalition_mpc.bags.metadata import Contents, Part, Topic
from coalition_mpc.resources import version

# Opcode, length, channel, sequence, log time, publish time. One call costs a fraction of what
# the library's record builder does.
_MESSAGE = struct.Struct("<BQHIQQ")
_FIELDS = _MESSAGE.size - RECORD.size
_MOST_PENDING = 4_000_000  # bytes


class BagWriter:
    """Adds one MCAP file to `folder`, beside those of earlier writers.

    A flush that raises `OSError` loses its own messages and nothing else, and may be tried again.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        files = sorted(folder.glob("*.mcap"), key=lambda file: (len(file.name), file.name))
        self._folder, self._earlier = folder, metadata.earlier_contents(folder, files)
        paths = (folder / f"bag_{number}.mcap" for number in count(len(files)))
        path = next(path for path in paths if not path.exists())
        self._file: McapFile | None = McapFile(path, f"coalition_mpc {version()}")
        self._part = Part(path.name)
        self._schemas: dict[str, Schema] = {}
        self._channels: list[Channel] = []
        self._topics: dict[int, Topic] = {}
        self._counts: Counter[int] = Counter()
        self._declarations = b""
        self._pending: list[bytes] = []
        self._pending_channels: list[int] = []
        self._pending_size = self._pending_since = 0
        self._latest = max((part.end for part in self._earlier.parts), default=0)
        self._described = False
        try:
            self.flush()
        except OSError:
            self._file.close()
            raise

    def add_topic(self, name: str, type_name: str, latched: bool) -> int:
        """Declare a topic of one of this package's types. The number to `write` it by."""
        if type_name not in self._schemas:
            text = definition(type_name).encode()
            self._schemas[type_name] = Schema(len(self._schemas) + 1, text, "ros2msg", type_name)
            self._declarations += encoded(self._schemas[type_name])
        number, qos = len(self._channels) + 1, metadata.qos(latched)
        schema = self._schemas[type_name].id
        self._channels.append(Channel(number, name, "cdr", {"offered_qos_profiles": qos}, schema))
        self._declarations += encoded(self._channels[-1])
        self._topics[number] = name, type_name, qos
        return number

    def write(self, channel: int, time_ns: int, data: bytes) -> None:
        """Add a serialized message. It reaches the file with the next flush."""
        # Readers refuse a file whose times go back, as the system's clock can.
        self._latest = time = max(time_ns, self._latest)
        if not self._pending:
            self._pending_since = time
        head = _MESSAGE.pack(Opcode.MESSAGE, _FIELDS + len(data), channel, 0, time, time)
        self._pending += head, data
        self._pending_channels.append(channel)
        self._pending_size += _MESSAGE.size + len(data)
        if self._pending_size > _MOST_PENDING:
            self.flush()

    def flush(self) -> None:
        """Hand everything to the operating system, and bring the metadata up to date."""
        if self._file is None:
            return
        records, channels = b"".join([self._declarations, *self._pending]), self._pending_channels
        self._pending, self._pending_channels, self._pending_size = [], [], 0
        if records:
            self._file.append(records)
            self._declarations, self._described = b"", False
        if channels:
            part = self._part
            part.start, part.end = part.start if part.count else self._pending_since, self._latest
            part.count += len(channels)
            self._counts.update(channels)
        if not self._described:
            counts = self._earlier.counts.copy()
            for number, topic in self._topics.items():
                counts[topic] += self._counts[number]
            parts = [*self._earlier.parts, self._part]
            metadata.write_metadata(self._folder, Contents(parts, counts))
            self._described = True

    def close(self) -> None:
        """Flush, and add the summary that spares other readers a pass through the file."""
        if self._file is None:
            return
        try:
            self.flush()
            self._file.finish(encoded(*self._schemas.values(), *self._channels, self._statistics()))
        finally:
            self._file.close()
            self._file = None

    def _statistics(self) -> Statistics:
        return Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=self._counts,
            chunk_count=0,
            message_count=self._part.count,
            message_end_time=self._part.end,
            message_start_time=self._part.start,
            metadata_count=0,
            schema_count=len(self._schemas),
        )
