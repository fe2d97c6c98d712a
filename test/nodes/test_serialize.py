"""Our serializer, judged by rclpy's and by that of `rosbags`."""

from dataclasses import fields, replace

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from rigs import shipped, system_of
from ros_messages import to_ros
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.agents.topics import all_topics
from coalition_mpc.bags.cdr import decoder
from coalition_mpc.bags.definitions import PREFIX, definition
from coalition_mpc.nodes.convert import ros_type
from coalition_mpc.nodes.serialize import serialize

pytestmark = pytest.mark.jazzy


def resized(message, random):
    """With texts and arrays of other lengths, so that every alignment occurs."""
    changes = {}
    for field in fields(message):
        value, size = getattr(message, field.name), int(random.integers(5))
        if isinstance(value, str):
            changes[field.name] = "aµ€bc"[:size]
        elif isinstance(value, np.ndarray):
            changes[field.name] = (200 * random.random(2 * size)).astype(value.dtype)[::2]
        elif field.type == tuple[str, ...]:
            changes[field.name] = ("", "a", "bc", "def")[:size]
        elif field.type == tuple[int, ...]:
            changes[field.name] = tuple(range(size))
    return replace(message, **changes)


def test_both_read_back_every_field_of_every_message():
    sent, random = [], np.random.default_rng(0)
    Loop(system_of(shipped("carts")), observer=sent.append).run(40)
    sent += [m.RunInfo(1, 4, "", "", "", True, ""), m.Heartbeat(1, ""), m.Settings(1, 0, 0, 1, "")]
    sent += [m.Setpoint("a", 1), m.StateSetpoint("a", "x", 1.0), m.Load("a", np.ones(1))]
    sent.append(m.KnownLoads(1, 0, 0, np.ones(1)))
    assert set(map(type, sent)) == set(all_topics(["a"]).values())
    store = get_typestore(Stores.EMPTY)
    for name in {PREFIX + type(message).__name__ for message in sent}:
        store.register(get_types_from_msg(definition(name), name))
    for message in [*sent, *(resized(message, random) for message in sent)]:
        kind, data, expected = type(message), serialize(message), to_ros(message)
        assert deserialize_message(data, ros_type(kind)) == expected
        assert to_ros(decoder(kind)(data)) == expected
        store.deserialize_cdr(data, PREFIX + kind.__name__)  # which refuses spare bytes
