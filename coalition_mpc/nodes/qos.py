"""The quality of service of every publisher and subscription."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.topics import LATCHED

_DEPTH = 100
_NEWEST_ONLY = (m.State, m.Step)  # in real time, an older one is of no use
_FROM_NEIGHBOURS = (m.Plan, m.Opinion)


def reliable(kind: type, depth: int = 0) -> QoSProfile:
    """What every publisher offers. It keeps the last few messages, so it never blocks."""
    durability = DurabilityPolicy.TRANSIENT_LOCAL if kind in LATCHED else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth or LATCHED.get(kind, _DEPTH), durability=durability)


def best_effort(depth: int) -> QoSProfile:
    """Matches any publisher, and never waits for the repair of a lost message."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def for_control(kind: type, lockstep: bool, is_large: bool = False) -> QoSProfile:
    """For a subscription to one of the messages that make up a step.

    In lockstep none may be lost. In real time, the repair of an old one would delay a new one.
    But one that `is_large` nearly always loses some fragments, so it needs that repair.
    """
    if lockstep:
        return reliable(kind, 20 if kind in _FROM_NEIGHBOURS else 0)
    depth = 1 if kind in _NEWEST_ONLY else 4
    return reliable(kind, depth) if is_large else best_effort(depth)


def for_any_publisher() -> list[QoSProfile]:
    """Subscriptions that together hear every publisher as well as it allows.

    The first misses no message, the second matches any publisher, and the third gets the message
    that a publisher has latched.
    """
    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    return [QoSProfile(depth=10), best_effort(10), latched]
