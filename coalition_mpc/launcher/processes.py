"""The processes that make up a run. Both launchers start exactly these."""

import json
import math
import os
import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from coalition_mpc.backends.kinds import check_plant
from coalition_mpc.backends.labels import gives_state
from coalition_mpc.errors import BAD_INPUT, DONE, InputError
from coalition_mpc.launcher.discovery import discovery
from coalition_mpc.launcher.lifetime import ONE_THREAD
from coalition_mpc.launcher.options import Options
from coalition_mpc.launcher.ros_arguments import MARKER, python_command
from coalition_mpc.launcher.watchdog import HUNG
from coalition_mpc.output.folder import create_output_folder
from coalition_mpc.partition import canonical_partition
from coalition_mpc.phrases import quoted, suggestion
from coalition_mpc.resources import share_folder
from coalition_mpc.rigfile.loader import find_rig, load_rig
from coalition_mpc.rigfile.schema import COASTING_TIME, Rig
from coalition_mpc.rigfile.sizes import check_sizes
from coalition_mpc.rules.selection import choose_rule

PLANT, CONSENSUS, RECORDER, CONTROLLERS = "plant", "consensus", "recorder", "controllers"
VIEWER = "viewer"
BY_RUN, BY_LAUNCH, BY_NAME = "run", "launch", "name"
"""What starts a process: `coalition-mpc run`, our launch file, or the node's own command."""
RESTART_DELAY = 1.0
"""Seconds. It gives the plant time to miss the old process before it meets the new one."""
_GRACE = 5.0  # s for a process to end by itself
_REPORT_GRACE = 600.0  # s for the recorder, which still has the report to write
_PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_LAST_DOMAIN = 232  # higher ones would need ports above 65535
_CONTROLLER_PROCESSES = 8  # local discovery serves about 32 processes, and each takes memory


@dataclass(frozen=True)
class Process:
    """One command to run."""

    role: str
    name: str
    command: tuple[str, ...]
    essential: bool
    """Whether the run ends with it. If not, it is started again when it dies."""
    grace: float
    """The seconds that it gets to end by itself, before it is killed."""

    def is_restarted(self, status: int) -> bool:
        """Whether to start it again. A second try mends neither a clean exit nor bad input."""
        return not self.essential and status not in (DONE, BAD_INPUT)


@dataclass(frozen=True)
class Graph:
    """What a launcher needs."""

    processes: tuple[Process, ...]
    environment: dict[str, str]
    """To add to the launcher's own."""
    out: Path | None

    def ends_with(self, process: Process, status: int, is_first_start: bool) -> bool:
        """Whether the run is over, now that a process has ended and will not be restarted."""
        if status == DONE:
            return process.role == PLANT
        has_plant = any(other.role == PLANT for other in self.processes)
        # The plant would wait for ever for a node that has refused its input at the start.
        return process.essential or is_first_start or not has_plant


def plan_graph(options: Options, ros_args: Sequence[str] = (), started_by: str = BY_RUN) -> Graph:
    """Check everything that can be checked beforehand, and claim the output folder."""
    path = find_rig(options.rig).resolve()
    rig = load_rig(path)
    names = rig.names
    fixed = canonical_partition(options.partition, names)
    check_sizes(rig, fixed)
    chosen = _chosen(options.nodes, names)
    composed = (PLANT, CONSENSUS, *names) if options.composed else ()
    if missing := [name for name in composed if name not in chosen]:
        raise InputError(
            f"--composed runs plant, consensus and all controllers, but --nodes lacks {missing[0]}"
        )
    if options.plant == "serial" and PLANT in chosen and not options.port:
        raise InputError("a serial plant needs its port, such as --port /dev/ttyACM0")
    check_plant(rig, options.plant)
    if CONSENSUS in chosen:
        choose_rule(options.rule, rig, fixed)
    environment = ONE_THREAD | ros_environment(options)
    out = None
    if PLANT in chosen or RECORDER in chosen:
        out = create_output_folder(options.out, rig.name)
    resolved = replace(
        options,
        rig=str(path),
        partition=fixed,
        steps=rig.simulation.steps if options.steps is None else options.steps,
        out=str(out or ""),
        nodes=",".join(role for role in (PLANT, RECORDER) if role in chosen),
    )
    # Nodes started apart from the plant learn their run from it.
    run = secrets.randbits(62) + 1 if PLANT in chosen else 0
    parent = 0 if started_by == BY_NAME else os.getpid()
    settings = {"run": run, "parent": parent, "started_by": started_by, "options": asdict(resolved)}
    # One process says what holds for all.
    speaker = next(
        (name for name in (PLANT, CONSENSUS, RECORDER, *names) if name in chosen), VIEWER
    )

    def process(role: str, *members: str) -> Process:
        own = json.dumps(settings | {"speaks": speaker in (role, *members)})
        words = (own, role, *members, *([MARKER, *ros_args] if ros_args else []))
        command = python_command("coalition_mpc.nodes.main", "main", *words)
        essential = role == PLANT or (options.lockstep and role in (CONSENSUS, CONTROLLERS))
        name = "_".join(dict.fromkeys(members[:1] + members[-1:])) or role
        grace = {PLANT: _GRACE + longest_stop(rig, options.plant), RECORDER: _REPORT_GRACE}
        return Process(role, name, command, essential, grace.get(role, _GRACE))

    chosen -= set(composed) - {PLANT}  # they are in the plant's process
    carts = [name for name in names if name in chosen]
    cores = min(len(os.sched_getaffinity(0)), _CONTROLLER_PROCESSES)
    shared = math.ceil(len(carts) / cores) if len(carts) > _CONTROLLER_PROCESSES else 1
    size = options.per_process or shared
    processes = [process(role) for role in (CONSENSUS, PLANT, RECORDER) if role in chosen]
    processes += [process(CONTROLLERS, *carts[k : k + size]) for k in range(0, len(carts), size)]
    if VIEWER in chosen:
        processes.append(process(VIEWER))
    return Graph(tuple(processes), environment, out)


def longest_stop(rig: Rig, plant: str) -> float:
    """The seconds for which a plant that has been told to end may go on braking and recording."""
    return 0.0 if gives_state(plant) else rig.safety.braking_time + COASTING_TIME + 3 * rig.period


def ros_environment(options: Options) -> dict[str, str]:
    """The variables to set for a process that joins the graph."""
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not (domain.isdecimal() and int(domain) <= _LAST_DOMAIN):
        raise InputError(f"ROS_DOMAIN_ID must be from 0 to {_LAST_DOMAIN}, not {quoted(domain)}")
    environment = discovery(options.discovery, os.environ)
    if not any(name in os.environ for name in _PROFILES):
        environment[_PROFILES[0]] = str(share_folder() / "config" / "fastdds.xml")
    return environment


def _chosen(text: str, names: tuple[str, ...]) -> set[str]:
    """A role may be written in any letter case, unless a subsystem has exactly that name."""
    roles = (PLANT, CONSENSUS, RECORDER, VIEWER)
    known, words = [*roles, *names], {word.strip() for word in text.split(",")} - {""}
    as_roles = {word for word in words - set(names) if word.lower() in (*roles, CONTROLLERS)}
    chosen = (words - as_roles) | {word.lower() for word in as_roles} or set(known)
    for word in sorted(chosen - {*known, CONTROLLERS}):
        raise InputError(
            f"no node is named {quoted(word)}; {suggestion(word, [*known, CONTROLLERS])}"
        )
    return chosen | set(names) if CONTROLLERS in chosen else chosen


def describe_exit(status: int) -> str:
    """How a process ended, in words."""
    if status == HUNG:
        return "hung, and its watchdog ended it"
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
