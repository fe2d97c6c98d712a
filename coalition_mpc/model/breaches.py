"""The one test of a sample against the limits, so that the plant and its record agree."""

from coalition_mpc.model.arrays import Floats
from coalition_mpc.model.system import System


def describe_breach(system: System, state: Floats, measurement: Floats) -> str:
    """The first limit that a sample has passed, in words, or "".

    A real rig's measured positions come first: its estimate looks ahead, and may be back inside.
    """
    if 2 * len(measurement) == len(state):
        low, high = system.state_limits[:, ::2]
        past = (measurement < low) | (measurement > high)
        if past.any():
            cart = int(past.argmax())
            return system.describe_limit(2 * cart, measurement[cart])
    beyond = system.beyond_limits(state)
    if not beyond.any():
        return ""
    k = int(beyond.argmax())
    return system.describe_limit(k, state[k])
