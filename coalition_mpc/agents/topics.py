"""Which topic carries which message. Names are relative to the run's namespace."""

from collections.abc import Sequence
from typing import get_args

from coalition_mpc.agents import messages as m

SHARED: dict[type, str] = {
    m.State: "state",
    m.Switch: "switch",
    m.Partition: "partition",
    m.Decision: "decisions",
    m.Event: "events",
    m.RunInfo: "run_info",
    m.Setpoint: "setpoint",
    m.StateSetpoint: "state_setpoint",
    m.Load: "load",
    m.KnownLoads: "known_loads",
    m.Settings: "settings",
    m.Heartbeat: "recorder/heartbeat",
}
PER_SUBSYSTEM: dict[type, str] = {
    m.Step: "step",
    m.Command: "command",
    m.Plan: "plan",
    m.Opinion: "opinion",
}
ADDRESSES: dict[type, str] = {
    m.Step: "receiver",
    m.Command: "sender",
    m.Plan: "subsystem",
    m.Opinion: "subsystem",
}
"""The field with the number or the name of the subsystem whose topic carries the message."""
FREQUENT = frozenset((m.State, m.Switch, *PER_SUBSYSTEM))
"""What comes at every step, or nearly."""
LATCHED: dict[type, int] = {
    m.RunInfo: 1,
    m.Partition: 1,
    m.KnownLoads: 50,
    m.Settings: 50,
    m.Decision: 50,
    m.Event: 50,
    m.Plan: 50,
    m.Opinion: 50,
}
"""How many past messages a late subscriber gets. Plans' readers come and go with coalitions."""
REPEATED: tuple[type, ...] = (m.RunInfo, m.Partition, m.KnownLoads, m.Settings, m.Opinion)
"""What holds until its next message. Each file of a split bag begins with the last of each."""

REQUESTS: dict[type, str] = {kind: f"recorder/{SHARED[kind]}" for kind in get_args(m.Request)}
"""Where the plant passes each of a user's requests on to the recorder."""
STOP_TOPIC = "emergency_stop"
DIAGNOSTICS_TOPIC = "/diagnostics"
SIGNALS_TOPIC = "viewer/signals"
# Not `joint_states` and `robot_description`, which a ros2_control rig has for itself.
JOINTS_TOPIC = "viewer/joint_states"
DESCRIPTION_TOPIC = "viewer/robot_description"
MARKERS_TOPIC = "viewer/markers"
TF_TOPIC = "/tf"

PROPOSE_SERVICE = "consensus/propose"
CHANGE_SERVICE = "consensus/change_settings"
ARM_SERVICE = "plant/arm"
RESET_SERVICE = "plant/reset"
STOP_SERVICE = "plant/stop"
EMERGENCY_STOP_SERVICE = "plant/emergency_stop"

STANDARD = {
    ARM_SERVICE: (
        "std_srvs/srv/Trigger",
        "Arms a real plant, given fresh measurements inside the limits and a released stop button.",
    ),
    STOP_SERVICE: (
        "std_srvs/srv/Trigger",
        "Brakes the carts, cuts the motors, and stays stopped until a reset.",
    ),
    EMERGENCY_STOP_SERVICE: (
        "std_srvs/srv/Trigger",
        "The same without braking, unless `safety.emergency_stop` is `brake`.",
    ),
    RESET_SERVICE: (
        "std_srvs/srv/Trigger",
        "Clears a stop, if the stop button is released. The plant stays disarmed.",
    ),
    STOP_TOPIC: (
        "std_msgs/msg/Bool",
        "The stop button. `true` is an emergency stop. `false` releases it, and starts nothing.",
    ),
    DIAGNOSTICS_TOPIC: (
        "diagnostic_msgs/msg/DiagnosticArray",
        "The plant's health, once a second.",
    ),
    SIGNALS_TOPIC: (
        "diagnostic_msgs/msg/DiagnosticArray",
        "Each subsystem's states, inputs and setpoints by name, for every `state`. For plotting.",
    ),
    DESCRIPTION_TOPIC: (
        "std_msgs/msg/String",
        "A URDF with a prismatic joint and a link for each cart. Latched.",
    ),
    JOINTS_TOPIC: ("sensor_msgs/msg/JointState", "Each cart's position, velocity and force."),
    MARKERS_TOPIC: ("visualization_msgs/msg/MarkerArray", "Carts, springs, plans and coalitions."),
    TF_TOPIC: (
        "tf2_msgs/msg/TFMessage",
        "The transform from `world` to each cart's frame, `NAMESPACE/CART`.",
    ),
}
"""The type and the meaning of each topic and service that has one of ROS's own types."""


def topic(kind: type, subsystem: str = "") -> str:
    """The topic of a message type, under `subsystem` if each subsystem has its own."""
    return SHARED[kind] if kind in SHARED else f"{subsystem}/{PER_SUBSYSTEM[kind]}"


def topic_of(message: m.Message, names: Sequence[str]) -> str:
    """The topic on which a message travels."""
    kind = type(message)
    address = getattr(message, ADDRESSES[kind]) if kind in ADDRESSES else ""
    return topic(kind, address if isinstance(address, str) else names[address])


def all_topics(names: Sequence[str]) -> dict[str, type]:
    """Every topic of a rig's graph, with its message type."""
    topics = {name: kind for kind, name in SHARED.items()}
    return topics | {topic(kind, name): kind for name in names for kind in PER_SUBSYSTEM}
