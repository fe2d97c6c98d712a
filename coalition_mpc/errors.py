"""The failures that users see as one message, and the exit status of each."""

import traceback
from pathlib import Path

DONE = 0
DIFFERENT = 1
BAD_INPUT = 2
INFEASIBLE = 3
STOPPED = 4


def describe_exception(error: BaseException) -> str:
    """One line for any exception. For one that is not ours, it says where it was raised."""
    if isinstance(error, CoalitionError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


class CoalitionError(Exception):
    """A failure whose text names its cause. The other errors derive from it."""

    status = 1


class InputError(CoalitionError, ValueError):
    """A file, an argument or a message is wrong. It is also a `ValueError`."""

    status = BAD_INPUT


class InfeasibleError(CoalitionError):
    """No partition that was tried can serve the start."""

    status = INFEASIBLE
