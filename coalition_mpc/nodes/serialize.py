"""Turns the agents' messages into the bytes that DDS carries and bags hold.

Filling a ROS message for rclpy to serialize takes about as long as computing it. But the messages
of a topic nearly always have arrays of the same lengths, and so one layout, which `struct` fills.

rclpy's `serialize_message` also leaves spare bytes at the end, for which `rosbags` refuses a bag.
"""

import struct
from array import array
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from coalition_mpc.agents import messages as m
from coalition_mpc.nodes.convert import ros_type

_CODES = {"boolean": "?", "double": "d", "int64": "q", "uint8": "B", "uint32": "I", "uint64": "Q"}
_HEADER = b"\0\1\0\0"  # little-endian CDR
_STRING, _DESIGNS = "string", "sequence<coalition_mpc/Design>"
_LAID_OUT = (m.State, m.Step, m.Command, m.Plan)
_MOST_LAYOUTS = 1000  # of one kind
_COUNT = struct.Struct("<I")

_Adder = Callable[[bytearray, Any], None]


def serialize(message: m.Message) -> bytes:
    """In little-endian CDR."""
    if isinstance(message, _LAID_OUT) and not getattr(message, "designs", None):
        kind: type = type(message)
        return _packer(kind)(message)
    body = bytearray()
    _add_fields(body, message)
    return _HEADER + body + bytes(-len(body) % 4)


def _add_fields(body: bytearray, message: Any) -> None:
    kind: type = type(message)
    for name, add in _fields(kind):
        add(body, getattr(message, name))


@cache
def _fields(kind: type) -> list[tuple[str, _Adder]]:
    types = ros_type(kind).get_fields_and_field_types()
    return [(name, _adder(spelt)) for name, spelt in types.items()]


def _adder(spelt: str) -> _Adder:
    if spelt in _CODES:
        return partial(_add_number, struct.Struct(f"<{_CODES[spelt]}"))
    if spelt == _STRING:
        return _add_text
    item = spelt.removeprefix("sequence<").removesuffix(">")
    if item in _CODES:
        return partial(_add_numbers, np.dtype(f"<{_CODES[item]}"))
    return _add_fields if item == spelt else partial(_add_items, _adder(item))


def _add_number(form: struct.Struct, body: bytearray, value: float) -> None:
    """In CDR, a number is aligned to its size, and a count comes before a text or a sequence."""
    body += bytes(-len(body) % form.size) + form.pack(value)


def _add_text(body: bytearray, text: str) -> None:
    data = text.encode(errors="replace") + b"\0"
    _add_number(_COUNT, body, len(data))
    body += data


def _add_numbers(dtype: np.dtype[Any], body: bytearray, values: Any) -> None:
    _add_number(_COUNT, body, len(values))
    if len(values):
        body += bytes(-len(body) % dtype.itemsize) + np.asarray(values, dtype).tobytes()


def _add_items(add: _Adder, body: bytearray, items: Sequence[Any]) -> None:
    _add_number(_COUNT, body, len(items))
    for item in items:
        add(body, item)


@cache
def _packer(kind: type) -> Callable[[Any], bytes]:
    types: dict[str, str] = ros_type(kind).get_fields_and_field_types()
    scalars = [name for name, spelt in types.items() if spelt in _CODES]
    sized = [name for name in types if name not in scalars]
    scalars_of, sized_of = attrgetter(*scalars), attrgetter(*sized)
    encoders = [_encoder(types[name], kind.__annotations__[name]) for name in sized]
    layout_for = lru_cache(_MOST_LAYOUTS)(partial(_layout, types, [*scalars, *sized]))

    def pack(message: Any) -> bytes:
        blocks = [encode(value) for encode, value in zip(encoders, sized_of(message), strict=True)]
        fill, in_order, counts = layout_for(tuple(map(len, blocks)))
        data: bytes = fill(_HEADER, *in_order((*scalars_of(message), *blocks, *counts)))
        return data

    return pack


def _encoder(spelt: str, annotation: Any) -> Callable[[Any], bytes]:
    """From a text or a sequence to its bytes."""
    if spelt == _STRING:
        return str.encode
    if spelt == _DESIGNS:
        return bytes  # of none
    code = _item_code(spelt)
    if code in "d?":
        return np.ndarray.tobytes
    if annotation == tuple[int, ...]:
        return lambda values: array(code, values).tobytes()
    return lambda values: values.astype(code).tobytes()


def _layout(
    types: dict[str, str], names: list[str], sizes: Sequence[int]
) -> tuple[Callable[..., bytes], Callable[[Any], Any], list[int]]:
    """What fills a message whose blocks have `sizes`, what orders its values, and their counts.

    The values are the fields in the order of `names`, and then the counts.
    """
    spelling, order, counts = "", list[int](), list[int]()

    def aligned(code: str) -> str:
        return "x" * (-struct.calcsize(f"<{spelling}") % struct.calcsize(f"<{code}"))

    for name, spelt in types.items():
        if spelt in _CODES:
            spelling += aligned(_CODES[spelt]) + _CODES[spelt]
        else:
            code = "B" if spelt in (_STRING, _DESIGNS) else _item_code(spelt)
            size = sizes[len(counts)] + (spelt == _STRING)
            order.append(len(names) + len(counts))
            counts.append(size // struct.calcsize(f"<{code}"))
            spelling += aligned("I") + "I"
            spelling += f"{aligned(code) if size else ''}{size}s"
        order.append(names.index(name))
    return struct.Struct(f"<4s{spelling}{aligned('I')}").pack, itemgetter(*order), counts


def _item_code(spelt: str) -> str:
    return _CODES[spelt.removeprefix("sequence<").removesuffix(">")]
