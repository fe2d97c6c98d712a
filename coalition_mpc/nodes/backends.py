"""Opens the plant that the user chose."""

from typing import Any

from coalition_mpc.errors import InputError
from coalition_mpc.model.system import System
from coalition_mpc.nodes.options import Options
from coalition_mpc.plant.backend import Backend
from coalition_mpc.plant.simulator import Simulator


def open_backend(system: System, options: Options, node: Any) -> Backend:
    """The simulator, or a bridge whose subscriptions live on the plant's `node`."""
    if options.plant == "sim":
        return Simulator(system)
    raise InputError(f"there is no bridge for a {options.plant} plant on {node.get_name()}")
