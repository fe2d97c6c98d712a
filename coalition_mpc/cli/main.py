"""`coalition-mpc`. Each command imports what it needs only when it runs."""

import io
import os
import sys
from collections.abc import Sequence

from coalition_mpc.control.progress import has_call_under_way

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status."""
    try:
        status = _dispatch(arguments)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except BrokenPipeError:  # whoever was reading has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    if has_call_under_way():  # of an abandoned design
        sys.stdout.flush()
        os._exit(status)
    return status


def _dispatch(arguments: Sequence[str] | None) -> int:
    from coalition_mpc.errors import BAD_INPUT, CoalitionError
    from coalition_mpc.launcher.lifetime import ONE_THREAD

    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)

    if isinstance(sys.stdout, io.TextIOWrapper):  # a rig's name need not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")

    from coalition_mpc.cli.parser import build_parser
    from coalition_mpc.launcher.ros_arguments import MARKER, split_ros_args

    words = sys.argv[1:] if arguments is None else arguments
    own, ros_args = split_ros_args(words)
    # The bare flag stays, for a command without ROS to refuse.
    args = build_parser().parse_args([*own, MARKER] if MARKER in words else own)
    args.ros_args = ros_args
    try:
        return int(args.handler(args))
    except CoalitionError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.status
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        return BAD_INPUT
