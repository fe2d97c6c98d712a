"""`paper`."""

import argparse
from pathlib import Path
from typing import Any

from coalition_mpc.errors import DONE, InputError


def add_commands(commands: Any) -> None:
    """Add this module's command to the command line."""
    parser = commands.add_parser("paper", help="run the paper's experiments again, and draw them")
    meaning = "the page to write (default: paper.html)"
    parser.add_argument("--out", metavar="FILE", type=Path, default="paper.html", help=meaning)
    parser.set_defaults(handler=_paper)


def _paper(args: argparse.Namespace) -> int:
    from coalition_mpc.paper.experiments import run_experiments
    from coalition_mpc.paper.page import tables, write_page

    if args.out.exists():
        raise InputError(f"{args.out} already exists: name a new file with --out")
    args.out.parent.mkdir(parents=True, exist_ok=True)
    found = run_experiments()
    write_page(found, args.out)
    print(*tables(found), f"\nFigures: {args.out}", sep="\n")
    return DONE
