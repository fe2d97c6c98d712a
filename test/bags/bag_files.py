"""Writes bags as our recorder and as others do, and reads them back."""

import csv
from dataclasses import fields, is_dataclass
from functools import cache

import numpy as np
from rclpy.serialization import serialize_message
from ros_messages import to_ros
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.topics import topic_of
from coalition_mpc.bags.cdr import MESSAGE_CLASSES
from coalition_mpc.bags.definitions import PREFIX, definition
from coalition_mpc.bags.writer import BagWriter
from coalition_mpc.output.export import export
from coalition_mpc.output.tables import Trajectory

NAMES = ("cart1", "cart2", "cart3", "cart4")
STEPS = 40
HEARTBEAT = PREFIX + "Heartbeat"


@cache
def typestore():
    store = get_typestore(Stores.ROS2_JAZZY)
    for kind in MESSAGE_CLASSES:
        store.register(get_types_from_msg(definition(kind), kind))
    return store


def by_rclpy(message):
    return serialize_message(to_ros(message))


def serialized(message):
    """The bytes that travel: rclpy's, without the spare ones that its buffer has at the end."""
    data, layout = by_rclpy(message), typestore().get_msgdef(PREFIX + type(message).__name__)
    return data[: 4 + layout.deserialize_cdr_le(data[4:], 0, layout.cls, typestore())[1]]


def raw(messages, namespace="", serialize=serialized):
    """Each message's topic, type and bytes."""
    return [
        (f"{namespace}/{topic_of(x, NAMES)}", PREFIX + type(x).__name__, serialize(x))
        for x in messages
    ]


def record(folder, records, close=True, flush_every=None, **options):
    writer, channels = BagWriter(folder, **options), {}
    for time, (topic, kind, data) in enumerate(records):
        if topic not in channels:
            channels[topic] = writer.add_topic(topic, kind, latched=topic.endswith("run_info"))
        writer.write(channels[topic], time, data)
        if flush_every and time % flush_every == 0:
            writer.flush()
    writer.flush()
    if close:
        writer.close()
    else:
        writer._file.close()  # as a kill would
    return folder


def record_as_ros2(folder, records, plugin, compression=None):
    """The bag of another recorder, with a foreign topic among ours. Its one file."""
    store, connections = typestore(), {}
    writer = Writer(folder, version=9, storage_plugin=plugin)
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    foreign = "/lab/state", "std_msgs/msg/String", b"\0\1\0\0\2\0\0\0a\0"
    with writer:
        for time, (topic, kind, data) in enumerate([foreign, *records]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], time, data)
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


def decoded_by_rosbags(folder):
    with AnyReader([folder]) as reader:
        return [reader.deserialize(data, topic.msgtype) for topic, _, data in reader.messages()]


def trajectory(run):
    table = Trajectory(run.system)
    return (table.header + "".join(map(table.row, run.steps))).encode()


def exported(bag, out):
    export(bag, out)
    return (out / "trajectory.csv").read_bytes()


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def same(read, sent):
    if is_dataclass(sent):
        pairs = [(getattr(read, f.name), getattr(sent, f.name)) for f in fields(sent)]
        return type(read) is type(sent) and all(same(*pair) for pair in pairs)
    if isinstance(sent, tuple):
        return type(read) is tuple and len(read) == len(sent) and all(map(same, read, sent))
    if isinstance(sent, np.ndarray):
        return read.dtype.kind == sent.dtype.kind and np.array_equal(read, sent)
    return read == sent and not isinstance(read, np.generic)


def beat(number):
    return serialized(m.Heartbeat(number, "x" * 200))
