"""`paper`."""

import argparse
from typing import Any

from coalition_mpc.errors import DONE, InputError
from coalition_mpc.output.folder import user_path


def add_commands(commands: Any) -> None:
    """Add this module's command to the command line."""
    parser = commands.add_parser("paper", help="run the paper's experiments again, and draw them")
    meaning = "the page to write (default: paper.html)"
    parser.add_argument("--out", metavar="FILE", default="paper.html", help=meaning)
    parser.set_defaults(handler=_paper)


def _paper(args: argparse.Namespace) -> int:
    from coalition_mpc.paper.experiments import run_experiments
    from coalition_mpc.paper.page import tables, write_page

    out = user_path(args.out)
    if out.exists():
        raise InputError(f"{out} already exists: name a new file with --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    found = run_experiments()
    write_page(found, out)
    print(*tables(found), f"\nFigures: {out}", sep="\n")
    return DONE
