"""`run` and `simulate`."""

import argparse
from dataclasses import fields
from typing import Any

from coalition_mpc.cli.arguments import RIG_HELP, add_ros_args
from coalition_mpc.cli.garbage import rare_collections
from coalition_mpc.launcher.end_request import EndRequest
from coalition_mpc.launcher.options import Options, add_flags, read_options
from coalition_mpc.launcher.ros_arguments import check_for_graph
from coalition_mpc.launcher.ros_check import require_ros
from coalition_mpc.output.log import say


def add_commands(commands: Any) -> None:
    """Add this module's commands to the command line."""
    parser = commands.add_parser("run", help="run the ROS graph, and record it")
    parser.add_argument("rig", metavar="RIG", nargs="?", help=f"{RIG_HELP} (default: carts)")
    add_flags(parser, *(option.name for option in fields(Options) if option.name != "rig"))
    add_ros_args(parser)
    parser.set_defaults(handler=_run)

    parser = commands.add_parser("simulate", help="run the same loop in one process, without ROS")
    parser.add_argument("rig", metavar="RIG", help=RIG_HELP)
    add_flags(parser, "partition", "rule", "steps", "out")
    parser.add_argument("--plant", metavar="PLANT", help="your own simulation, in place of ours")
    parser.set_defaults(handler=_simulate)


def _run(args: argparse.Namespace) -> int:
    require_ros("run")

    from coalition_mpc.launcher.processes import plan_graph
    from coalition_mpc.launcher.supervisor import Supervisor

    options = read_options(vars(args), endless=True)
    check_for_graph(args.ros_args)
    return Supervisor(plan_graph(options, args.ros_args), EndRequest()).run()


@rare_collections()
def _simulate(args: argparse.Namespace) -> int:
    from coalition_mpc.agents import messages as m
    from coalition_mpc.backends.kinds import system_for
    from coalition_mpc.control.progress import watch
    from coalition_mpc.offline.simulation import simulate, simulated_plant
    from coalition_mpc.output.folder import create_output_folder
    from coalition_mpc.output.report import write_report
    from coalition_mpc.output.run_log import RunLog
    from coalition_mpc.partition import canonical_partition
    from coalition_mpc.rigfile.loader import load_rig
    from coalition_mpc.rigfile.sizes import check_sizes
    from coalition_mpc.rules.selection import choose_rule

    options, plant = read_options(vars(args) | {"plant": ""}), simulated_plant(args.plant or None)
    rig = load_rig(options.rig)
    fixed = canonical_partition(options.partition, rig.names)
    check_sizes(rig, fixed)
    system = system_for(rig, plant.label if plant else "sim")
    steps = options.steps or rig.simulation.steps
    rule = choose_rule(options.rule, system.rig, fixed)
    out = create_output_folder(options.out, system.rig.name)
    run_log, request = RunLog(system, out, steps), EndRequest(interrupts=True)

    def log(message: m.Message) -> None:
        has_started = isinstance(message, m.State | m.Event) and message.epoch > 0
        if has_started or isinstance(message, m.KnownLoads):
            run_log.add(message)

    with watch(say, lambda: request.ending):
        recording = simulate(system, fixed, steps, log, lambda: request.ending, rule, plant)
    status = run_log.close(recording.summary.stopped)
    write_report([recording], out / "report.html")
    say(f"report: {out / 'report.html'}")
    return status
