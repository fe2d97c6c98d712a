"""A graph's processes as actions of `ros2 launch`."""

import difflib
import subprocess
from dataclasses import fields
from functools import cache
from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown, TimerAction
from launch.launch_description import LaunchDescription
from launch.substitutions import TextSubstitution
from launch_ros.actions import Node

from coalition_mpc.errors import DONE, CoalitionError, InputError
from coalition_mpc.launcher.options import Options, read_options
from coalition_mpc.launcher.processes import (
    PLANT,
    RESTART_DELAY,
    Graph,
    Process,
    plan_graph,
)


def launch_description() -> Any:
    """One argument for each option of a run."""
    arguments = [
        DeclareLaunchArgument(
            option.name,
            default_value="" if option.default is None else str(option.default).lower(),
            description=option.metadata["meaning"],
        )
        for option in fields(Options)
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_start)])


def _start(context: Any) -> list[Any]:
    try:
        _refuse_misspelt(context.argv)
        graph = plan_graph(read_options(context.launch_configurations, endless=True))
    except CoalitionError as error:
        # Launch reports any other exception with a traceback, and then exits with 1.
        print(f"error: {error}", flush=True)
        raise SystemExit(error.status) from None
    return [_action(graph, process) for process in graph.processes]


def _refuse_misspelt(argv: list[str]) -> None:
    """Launch ignores an unknown argument, and `plnat:=serial` must not run the simulator."""
    known = [option.name for option in fields(Options)]
    for name in {argument.partition(":=")[0] for argument in argv} - set(known):
        if near := difflib.get_close_matches(name, known, n=1, cutoff=0.75):
            raise InputError(f"there is no launch argument {name!r}: did you mean {near[0]}?")


def _action(graph: Graph, process: Process) -> Any:
    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        if process.is_restarted(event.returncode):
            again = TimerAction(period=RESTART_DELAY, actions=[_action(graph, process)])
            return [LogInfo(msg=f"starting {process.name} again"), again]
        if process.role == PLANT or (process.essential and event.returncode != DONE):
            return [Shutdown(reason=f"{process.name} has ended")]
        return []

    return Node(
        executable=process.command[0],
        # As substitutions, so that launch reads nothing into their text.
        arguments=[TextSubstitution(text=argument) for argument in process.command[1:]],
        exec_name=process.name,
        prefix=_sigint_blocker(),
        additional_env=graph.environment,
        output="screen",
        on_exit=on_exit,
        sigterm_timeout=str(process.grace),
    )


@cache
def _sigint_blocker() -> str | None:
    """A prefix that holds Ctrl-C back until the node's handler is set, if `env` can do that."""
    prefix = ["env", "--block-signal=INT"]
    able = subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0
    return " ".join(prefix) if able else None
