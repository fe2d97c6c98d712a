"""An agent's message as a ROS message, made by rosidl's own constructor."""

from dataclasses import fields

import numpy as np

from coalition_mpc.nodes.convert import ros_type

_CASTS = {"boolean": bool, "double": float, "string": str}


def to_ros(message):
    generated = ros_type(type(message))
    types = generated.get_fields_and_field_types()
    return generated(
        **{f.name: _cast(types[f.name], getattr(message, f.name)) for f in fields(message)}
    )


def _cast(spelt, value):
    if not spelt.startswith("sequence<"):
        return to_ros(value) if "/" in spelt else _CASTS.get(spelt, int)(value)
    values = value.tolist() if isinstance(value, np.ndarray) else value
    return [_cast(spelt[len("sequence<") : -1], item) for item in values]
