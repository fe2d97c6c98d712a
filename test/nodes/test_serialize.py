"""Our serializer, judged by rclpy's and by that of `rosbags`."""

from dataclasses import fields, replace

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from rigs import shipped, system_of

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.bags.cdr import decoder
from coalition_mpc.nodes.convert import ros_type, to_ros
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
        elif field.type == tuple[int, ...]:
            changes[field.name] = tuple(range(size))
    return replace(message, **changes)


def test_both_read_back_every_field_of_every_message():
    sent, random = [], np.random.default_rng(0)
    Loop(system_of(shipped("carts")), observer=sent.append).run(40)
    assert {m.State, m.Step, m.Command, m.Plan, m.Switch} <= set(map(type, sent))
    for message in [*sent, *(resized(message, random) for message in sent)]:
        kind, data, expected = type(message), serialize(message), to_ros(message)
        assert deserialize_message(data, ros_type(kind)) == expected
        assert to_ros(decoder(kind)(data)) == expected
