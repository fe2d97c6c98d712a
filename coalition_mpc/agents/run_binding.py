"""Which run a controller or the arbiter serves."""

from coalition_mpc.agents import messages as m
from coalition_mpc.errors import CoalitionError, InputError

_ABANDONED = 50  # calls in a row from another run's plant
_PROOF = 40  # calls with another rig; by then the plant has had its chance to name this node


class RunBinding:
    """A node started with its plant knows its run.

    One started apart (`run` 0) answers any plant until one takes a step, and then that one alone.
    """

    def __init__(self, run: int, rig: int) -> None:
        self.run, self._rig = run, rig
        self._assigned = self._settled = bool(run)
        self._unheard = self._mismatches = 0
        self.finished = False
        """Whether its run is over."""

    def admits(self, call: m.Step | m.State) -> bool:
        """Whether this comes from its own plant."""
        if not self._settled:
            self.run, self._settled = call.run, call.phase == m.RUNNING
        if call.run != self.run:
            self._unheard += 1
            return False
        self._unheard = 0
        self._mismatches = self._mismatches + 1 if call.rig != self._rig else 0
        self.finished = self._settled and call.phase == m.FINISHED
        return True

    def check(self, name: str) -> None:
        """Raise if the node's process should end. It is started again after all but bad input."""
        if self._mismatches >= _PROOF:
            raise InputError(f"{name} has a different rig file, or --plant, from the plant's")
        if self._unheard >= _ABANDONED and not self._assigned:
            raise CoalitionError(f"{name}'s plant has gone, and a new one is calling")
