"""A run in this process, kept as arrays and written nowhere."""

from coalition_mpc.agents import messages as m
from coalition_mpc.agents.loop import Loop
from coalition_mpc.model.system import System
from coalition_mpc.output.recording import Recording


def simulated(system: System, fixed: str, steps: int | None = None) -> Recording:
    """Take `steps` steps, by default the rig's. `fixed` is a partition to hold, or empty."""
    recording = Recording(m.RunInfo(1, m.BAG_FORMAT, "", "", "sim", True, fixed), system)
    Loop(system, fixed, recording.add).run(steps or system.rig.simulation.steps)
    return recording
