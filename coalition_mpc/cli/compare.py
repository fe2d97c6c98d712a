"""`compare`."""

import argparse
import signal
import sys
from typing import Any

from coalition_mpc.cli.arguments import RIG_HELP, add_command
from coalition_mpc.errors import DONE


def add_commands(commands: Any) -> None:
    """Add this module's command to the command line."""
    about = "put plain MPCs, fixed partitions and coalition rules side by side"
    parser = add_command(commands, "compare", about, _compare)
    parser.add_argument("rig", metavar="RIG", help=RIG_HELP)
    meaning = "a rule's name, or FILE.py:NAME; repeat it for more (default: the shipped rules)"
    parser.add_argument("--rule", metavar="RULE", action="append", help=meaning)
    meaning = "a partition to hold; repeat it for more (default: centralized and decentralized)"
    parser.add_argument("--partition", metavar="P", action="append", help=meaning)
    meaning = "how many seeds to run, from the rig's simulation.seed on (default: %(default)s)"
    parser.add_argument("--seeds", metavar="N", default="5", help=meaning)
    meaning = "steps to take (default: the rig's simulation.steps)"
    parser.add_argument("--steps", metavar="N", help=meaning)
    meaning = "processes to run at a time (default: one for each core)"
    parser.add_argument("--workers", metavar="N", help=meaning)
    meaning = "the output folder (default: a new one under runs/)"
    parser.add_argument("--out", metavar="DIR", help=meaning)


def _compare(args: argparse.Namespace) -> int:
    from coalition_mpc.comparison.files import PAGE, TABLE, create_folder, write_files
    from coalition_mpc.comparison.study import Study
    from coalition_mpc.comparison.table import as_text
    from coalition_mpc.rigfile.loader import load_rig

    rig = load_rig(args.rig)
    study = Study(
        rig,
        rules=args.rule,
        partitions=args.partition,
        seeds=args.seeds,
        steps=args.steps,
        workers=args.workers,
    )
    out = create_folder(args.out, rig.name)
    # Unlike the default action, an exit ends the workers in order.
    usual = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        rows = study.run(progress=True)
    finally:
        signal.signal(signal.SIGTERM, usual)
    try:
        write_files(out, rig.name, rows, study.describe())
    finally:  # a full disk must not lose the results, nor a closed pipe the files
        print(as_text(rows, study.describe()), flush=True)
    print(f"table: {out / TABLE}\nplot: {out / PAGE}", file=sys.stderr)
    return DONE
