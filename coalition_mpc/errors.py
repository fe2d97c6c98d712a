"""The failures that users see as one message, and the exit status of each."""

DONE = 0
DIFFERENT = 1
BAD_INPUT = 2
INFEASIBLE = 3
STOPPED = 4


class CoalitionError(Exception):
    """A failure whose text names its cause. The other errors derive from it."""

    status = 1


class InputError(CoalitionError, ValueError):
    """A file, an argument or a message is wrong. It is also a `ValueError`."""

    status = BAD_INPUT


class InfeasibleError(CoalitionError):
    """No partition that was tried can serve the start."""

    status = INFEASIBLE
