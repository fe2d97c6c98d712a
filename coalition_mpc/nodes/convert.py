"""Turns this package's ROS messages into the agents' messages."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from coalition_mpc import msg
from coalition_mpc.control.design import Design
from coalition_mpc.model.arrays import Flags, Floats, Ints

Change = Callable[[Any], Any] | None

_CHECK_FIELDS = "_check_fields"  # a slot from Jazzy on
_NO_FLOATS = np.zeros(0)


def ros_type(kind: type) -> Any:
    """The generated class that carries an agent's message."""
    return getattr(msg, kind.__name__)


def from_ros(kind: type, message: Any) -> Any:
    """An agent's message with the same fields."""
    return kind(
        *[
            getattr(message, attribute) if change is None else change(getattr(message, attribute))
            for attribute, change in _inward(kind)
        ]
    )


def has_plain_slots(generated: Any) -> bool:
    """Whether a generated class keeps each field, and nothing unknown, in a slot `_FIELD`.

    Those slots are private to rosidl. They are used where they pass this check, because the
    generated getters are slow beside the control law.
    """
    names = generated.get_fields_and_field_types()
    slots = {slot for base in generated.__mro__ for slot in vars(base).get("__slots__", ())}
    if generated.__dictoffset__ or slots - {_CHECK_FIELDS} != {f"_{name}" for name in names}:
        return False
    made, marks = generated.__new__(generated), {name: object() for name in names}
    for name, mark in marks.items():
        setattr(made, f"_{name}", mark)
    return all(getattr(made, name) is mark for name, mark in marks.items())


@cache
def _inward(kind: type) -> list[tuple[str, Change]]:
    changes: dict[Any, Change] = {
        Floats: lambda values: np.frombuffer(values) if values else _NO_FLOATS,
        Ints: np.array,
        Flags: lambda values: np.array(values, dtype=bool),
        tuple[int, ...]: tuple,
        tuple[str, ...]: tuple,
        tuple[Design, ...]: lambda values: tuple(from_ros(Design, value) for value in values),
    }
    prefix = "_" if has_plain_slots(ros_type(kind)) else ""
    return [(prefix + field.name, changes.get(field.type)) for field in fields(kind)]
