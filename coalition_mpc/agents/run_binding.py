"""Which run a controller or the arbiter serves."""

from coalition_mpc.agents import messages as m
from coalition_mpc.errors import CoalitionError, InputError

_MOST_FROM_ANOTHER_RUN = 50  # messages in a row
_MOST_WITH_ANOTHER_RIG = 40  # by then the plant has had its chance to name this node


class RunBinding:
    """A node started with its plant knows its run.

    One started apart (`run` 0) answers any plant until one takes a step, and then that one alone.
    """

    def __init__(self, run: int, rig: int) -> None:
        self.run, self._rig = run, rig
        self._started_with_plant = self._bound = bool(run)
        self._from_another_run = self._with_another_rig = 0
        self.finished = False
        """Whether its run is over."""

    def admits(self, message: m.Step | m.State) -> bool:
        """Whether this comes from its own plant."""
        if not self._bound:
            self.run, self._bound = message.run, message.phase == m.RUNNING
        if message.run != self.run:
            self._from_another_run += 1
            return False
        self._from_another_run = 0
        self._with_another_rig = self._with_another_rig + 1 if message.rig != self._rig else 0
        self.finished = self._bound and message.phase == m.FINISHED
        return True

    def check(self, name: str) -> None:
        """Raise if the node's process should end. It is started again after all but bad input."""
        if self._with_another_rig >= _MOST_WITH_ANOTHER_RIG:
            raise InputError(f"{name} has a different rig file, or --plant, from the plant's")
        if self._from_another_run >= _MOST_FROM_ANOTHER_RUN and not self._started_with_plant:
            raise CoalitionError(f"{name}'s plant has gone, and a new one is calling")
