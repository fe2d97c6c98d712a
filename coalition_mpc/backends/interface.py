"""What the plant needs of a simulator or of a bridge to a real rig."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from coalition_mpc.model.arrays import Floats

_NOTHING = np.zeros(0)


@dataclass(slots=True, eq=False)
class Reading:
    """One sample of the rig."""

    state: Floats
    """The state at which the next input takes effect: true if simulated, estimated if not."""
    measurement: Floats = field(default_factory=lambda: _NOTHING)
    """A real rig's positions at the tick, m, from its encoders alone and never from the model."""
    fault: str = ""
    """Why the state cannot be trusted. It keeps a rig from arming, and stops an armed one."""
    allows_braking: bool = False
    """Whether, despite the fault, the state is still good enough to bring the carts to rest."""
    faded_inputs: Floats | None = None
    """What the motors have now, if a device has reduced its inputs for want of commands."""

    def acting_inputs(self, applied: Floats) -> Floats:
        """The inputs from which the next ones must keep their rate, given the last `applied`."""
        return applied if self.faded_inputs is None else self.faded_inputs


class Backend(ABC):
    """The plant calls `read` once a period, and `apply` once after each read while it runs."""

    is_real = False
    """Whether it is treated as a real rig: estimated, armed, braked, and stopped at a limit."""
    longest_call = 0.0
    """The seconds for which a call may wait on a plug-in."""
    notice = ""
    """What the user should know of it at the start."""

    def __init__(self) -> None:
        self.problem_counts: Counter[str] = Counter()
        """Counts the problems that do not stop the rig, such as damaged frames."""
        self.failures: list[str] = []
        """What went wrong in `halt` or `close`. Whoever reports one removes it."""

    @abstractmethod
    def read(self) -> Reading:
        """Sample the rig. Raises `InputError` if it is set up in a way that can never work."""

    @abstractmethod
    def apply(self, inputs: Floats) -> None:
        """Drive the motors for this step. The first call after a `halt` enables them."""

    @abstractmethod
    def halt(self) -> None:
        """Send zero at once, and disable the motors. Never raises."""

    def close(self) -> None:
        """Halt, and disconnect from the rig. Never raises."""
        self.halt()

    def fault_between_ticks(self) -> str:
        """Why the motors must be cut without waiting for a simulated clock's next tick, or ""."""
        return ""

    def repeat_halt(self) -> None:  # noqa: B027
        """Called while a simulated clock brings no tick, for a rig that can lose a zero."""

    def add_load(self, subsystem: str, values: Floats) -> None:  # noqa: B027
        """Take a load that a user has sent. Only our simulator can make it act."""

    def expect_loads(self, loads: Floats) -> None:  # noqa: B027
        """Take the known loads from the next `apply` on. Only an estimator needs them."""

    def limit_noise(self, box: Floats) -> None:  # noqa: B027
        """Take the box that the designs allow for. Only our simulator makes noise."""
