"""Opens the plant that the user chose."""

from functools import partial
from typing import Any

from coalition_mpc.model.schema import Rig
from coalition_mpc.model.system import System
from coalition_mpc.nodes.options import Options
from coalition_mpc.plant.backend import Backend
from coalition_mpc.plant.bridge import Bridge
from coalition_mpc.plant.simulator import Simulator


def open_backend(system: System, options: Options, node: Any) -> Backend:
    """The simulator, or a bridge whose subscriptions live on the plant's `node`."""
    if options.plant == "sim":
        return Simulator(system)
    bridge = open_bridge(system.rig, options, node)
    # An armed run that waited for ever would start the motors whenever the rig came up.
    bridge.impatient = options.arm
    return bridge


def open_bridge(rig: Rig, options: Options, node: Any) -> Bridge:
    """The bridge to a real plant. A serial one needs no `node`."""
    if options.plant == "serial":
        from coalition_mpc.plant.line import SerialLine
        from coalition_mpc.plant.serial_bridge import SerialBridge

        return SerialBridge(rig, options.port, partial(SerialLine, options.port, rig.hardware.baud))

    from coalition_mpc.nodes.ros2_control import EffortTopics

    return EffortTopics(rig, node).bridge
