"""`check`."""

import argparse
import json
import sys
from typing import Any

from coalition_mpc.cli.arguments import RIG_HELP
from coalition_mpc.errors import DONE, INFEASIBLE
from coalition_mpc.launcher.options import add_flags, read_options


def add_commands(commands: Any) -> None:
    """Add this module's command to the command line."""
    parser = commands.add_parser("check", help="validate a rig; show margins, and what cannot work")
    parser.add_argument("rig", metavar="RIG", help=RIG_HELP)
    add_flags(parser, "partition", "plant")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(handler=_check)


def _check(args: argparse.Namespace) -> int:
    from coalition_mpc.api.check_text import in_words
    from coalition_mpc.backends.kinds import system_for
    from coalition_mpc.control.progress import watch
    from coalition_mpc.offline.inspection import inspect, inspect_real_plant
    from coalition_mpc.offline.step_time import describe_pace
    from coalition_mpc.output.log import say
    from coalition_mpc.partition import parse_partition
    from coalition_mpc.rigfile.loader import load_rig

    plant = read_options(vars(args)).plant
    system = system_for(load_rig(args.rig), plant)
    fixed = parse_partition(args.partition, system.names) if args.partition else None
    with watch(say):
        findings = inspect(system, fixed)
    if plant != "sim":
        findings |= inspect_real_plant(system)
    print(json.dumps(findings, indent=2) if args.json else in_words(findings))
    if findings["feasible"] and not args.json:
        sys.stdout.flush()  # a timing differs from call to call, so it stays out of the findings
        with watch(say):
            pace = describe_pace(system, findings["partition"] if fixed else "")
        print(pace, file=sys.stderr)
    return DONE if findings["feasible"] else INFEASIBLE
