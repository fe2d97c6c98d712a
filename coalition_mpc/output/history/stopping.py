"""The ticks in which a rig was braked, or coasted after a stop."""

from coalition_mpc.agents import messages as m
from coalition_mpc.model.system import System
from coalition_mpc.output.history.column import Column


class StoppingHistory:
    """Each `Column` has a row per tick."""

    def __init__(self, system: System) -> None:
        self._sizes = len(system.initial), len(system.input_labels)
        self.steps, self.braking = Column("q"), Column("B")
        self.states, self.inputs = Column("d", self._sizes[0]), Column("d", self._sizes[1])

    def fits(self, state: m.State) -> bool:
        """Whether a state has the rig's sizes."""
        return (len(state.state), len(state.input)) == self._sizes

    def add(self, state: m.State) -> None:
        """Store a tick."""
        self.steps.add([state.step])
        self.braking.add([int(state.phase == m.BRAKING)])
        self.states.add(state.state.tolist())
        self.inputs.add(state.input.tolist())
