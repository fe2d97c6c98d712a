"""The entry point of every process that a launcher starts: `SETTINGS ROLE [SUBSYSTEM ...]`.

ROS's own arguments may follow.
"""

import gc
import json
import os
import sys
from functools import partial
from typing import NoReturn

from coalition_mpc.errors import DONE, InputError
from coalition_mpc.launcher.lifetime import Lifetime
from coalition_mpc.launcher.ros_arguments import split_ros_args
from coalition_mpc.output.log import say

# These give way to the plant and the controllers, since none of them is on a command's path.
_NICENESS = {"consensus": 2, "recorder": 5, "viewer": 10}


def main() -> NoReturn:
    """Run one process's nodes until the run is over or a signal ends it."""
    lifetime = Lifetime()
    (role, *subsystems), ros_args = split_ros_args(sys.argv[2:])
    status = _serve(lifetime, role, subsystems, ros_args)
    # A design may still be running in the worker thread, and nothing is waiting for it.
    os._exit(status)


def _serve(lifetime: Lifetime, role: str, subsystems: list[str], ros_args: list[str]) -> int:
    settings = json.loads(sys.argv[1])
    if settings["parent"]:
        lifetime.end_with(settings["parent"], tidy=role in ("plant", "recorder"))
    os.nice(_NICENESS.get(role, 0))
    if role in ("recorder", "viewer"):
        lifetime.schedule_as_batch()
    gc.disable()  # modules are no garbage, and searching them would take a fifth of the start

    from importlib import import_module

    from coalition_mpc.launcher.options import Options

    options = Options(**settings["options"])
    warnings, is_composed = [], options.composed and role == "plant"
    if role in ("plant", "controllers"):
        name = ",".join(subsystems) or role
        warnings = lifetime.schedule(name, options.priority or 0, options.cpu_set)

    from rclpy.utilities import get_rmw_implementation_identifier

    from coalition_mpc.control.progress import watch
    from coalition_mpc.launcher.discovery import discovery_warning
    from coalition_mpc.nodes.composed_runtime import ComposedRuntime
    from coalition_mpc.nodes.runtime import Runtime

    if lifetime.ending:
        return DONE
    try:
        kind = ComposedRuntime if is_composed else Runtime
        runtime = kind(lifetime, options.namespace, ros_args, settings["started_by"])
    except InputError as error:
        say(f"error: {error}")
        return error.status
    if settings["speaks"]:
        warnings.append(discovery_warning(get_rmw_implementation_identifier(), os.environ))
    for warning in filter(None, warnings):
        say(f"warning: {warning}")
    serve = import_module(f"coalition_mpc.nodes.{'composed' if is_composed else role}").serve
    gc.freeze()
    gc.enable()
    with watch(say, lambda: lifetime.ending):
        return runtime.serve(partial(serve, runtime, options, settings["run"], *subsystems))
