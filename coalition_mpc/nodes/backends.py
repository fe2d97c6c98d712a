"""Opens the plant that the user chose."""

from functools import partial
from typing import Any

from coalition_mpc.backends.bridge import Bridge
from coalition_mpc.backends.interface import Backend
from coalition_mpc.backends.simulator import Simulator
from coalition_mpc.launcher.lifetime import say
from coalition_mpc.launcher.options import Options
from coalition_mpc.model.system import System
from coalition_mpc.rigfile.schema import Rig


def open_backend(system: System, options: Options, node: Any) -> Backend:
    """The simulator, or a bridge whose subscriptions live on the plant's `node`."""
    if options.plant == "sim":
        return Simulator(system)
    bridge = open_bridge(system.rig, options, node)
    # An armed run that waited for ever would start the motors whenever the rig came up.
    bridge.has_startup_timeout = options.arm
    return bridge


def open_bridge(rig: Rig, options: Options, node: Any) -> Bridge:
    """The bridge to a real plant. A serial one needs no `node`."""
    if options.plant == "serial":
        from coalition_mpc.backends.serial.bridge import SerialBridge
        from coalition_mpc.backends.serial.port import SerialPort

        open_line = partial(SerialPort, options.port, rig.hardware.baud)
        return SerialBridge(rig, options.port, open_line, warn=say)

    from coalition_mpc.nodes.ros2_control import EffortTopics

    return EffortTopics(rig, node).bridge
