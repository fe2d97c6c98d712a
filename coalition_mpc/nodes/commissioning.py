"""Holds a real plant in this process alone, for the bring-up commands."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from coalition_mpc.agents import messages as m
from coalition_mpc.backends.bridge import Bridge
from coalition_mpc.launcher.lifetime import Lifetime
from coalition_mpc.launcher.options import Options
from coalition_mpc.launcher.processes import discovery
from coalition_mpc.nodes.backends import open_bridge
from coalition_mpc.rigfile.schema import Rig

_LONGEST_WAIT = 0.02  # s; a signal is noticed within this time


@contextmanager
def real_plant(rig: Rig, options: Options) -> Iterator[tuple[Bridge, Callable[[float], bool]]]:
    """The bridge, and a function that waits until a time and says whether to go on."""
    lifetime, node = Lifetime(), None
    pause: Callable[[float], None] = time.sleep
    with ExitStack() as stack:
        if options.plant == "ros2_control":
            os.environ.update(discovery(options.discovery, os.environ))
            from coalition_mpc.nodes.runtime import Runtime

            runtime = Runtime(lifetime, "/" + options.namespace.strip("/"))
            stack.callback(runtime.close)
            node, pause = runtime.node("bringup"), runtime.spin_once
        bridge = open_bridge(rig, options, node)
        stack.callback(bridge.close)

        def wait(moment: float) -> bool:
            while (left := moment - time.monotonic()) > 0 and not lifetime.ending:
                pause(min(left, _LONGEST_WAIT))
            return not lifetime.ending

        yield bridge, wait


def serialize(message: m.Message) -> bytes:
    """A message's bytes in a bag."""
    from rclpy.serialization import serialize_message

    from coalition_mpc.nodes.convert import to_ros

    return bytes(serialize_message(to_ros(message)))
