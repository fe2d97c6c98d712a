"""The programs that benchmarks start."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

PROGRAM = str(Path(sys.executable).with_name("coalition-mpc"))
BARE = (sys.executable, str(Path(__file__).with_name("bare.py")))


@contextmanager
def started(*commands: Sequence[object]) -> Iterator[list[subprocess.Popen[bytes]]]:
    """Run these quietly, and end them with the block."""
    with ExitStack() as stack:
        children = []
        for command in commands:
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            children.append(stack.enter_context(subprocess.Popen(list(map(str, command)), **quiet)))
            stack.callback(children[-1].terminate)
        yield children
