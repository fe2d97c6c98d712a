"""Turns the agents' messages into this package's ROS messages, and back."""

from array import array
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from coalition_mpc import msg
from coalition_mpc.control.design import Design
from coalition_mpc.model.arrays import Flags, Floats, Ints

Change = Callable[[Any], Any] | None

_NO_FLOATS = np.zeros(0)
_TYPE_CODES = {"double": "d", "uint8": "B", "uint32": "I", "uint64": "Q"}


def ros_type(kind: type) -> Any:
    """The generated class that carries an agent's message."""
    return getattr(msg, kind.__name__)


def to_ros(message: Any) -> Any:
    """A ROS message with the same fields.

    It fills the generated slots itself: the generated constructor and setters copy every array
    element by element, and would take longer than the control law.
    """
    kind: type = type(message)
    generated, changes = _outward(kind)
    made = generated.__new__(generated)
    if hasattr(generated, "_check_fields"):  # from Jazzy on
        made._check_fields = False
    for name, slot, change in changes:
        value = getattr(message, name)
        setattr(made, slot, value if change is None else change(value))
    return made


def from_ros(kind: type, message: Any) -> Any:
    """An agent's message with the same fields."""
    return kind(
        *[
            getattr(message, slot) if change is None else change(getattr(message, slot))
            for slot, change in _inward(kind)
        ]
    )


@cache
def _outward(kind: type) -> tuple[Any, list[tuple[str, str, Change]]]:
    generated = ros_type(kind)
    types = generated.get_fields_and_field_types()
    return generated, [(name, f"_{name}", _packer(spelt)) for name, spelt in types.items()]


def _packer(spelt: str) -> Change:
    item = spelt.removeprefix("sequence<").removesuffix(">")
    if item == spelt:
        return {"boolean": bool, "double": float, "string": None}.get(item, int)
    if item == "double":
        return lambda values: array("d", values.tobytes())
    if item in _TYPE_CODES:
        return lambda values: array(_TYPE_CODES[item], values)
    if item == "boolean":
        return np.ndarray.tolist
    return list if item == "string" else lambda values: [to_ros(value) for value in values]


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
    return [(f"_{field.name}", changes.get(field.type)) for field in fields(kind)]
