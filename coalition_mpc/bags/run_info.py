"""Builds a run's model again from its `RunInfo` message."""

from coalition_mpc.agents.messages import RunInfo
from coalition_mpc.backends.kinds import system_for
from coalition_mpc.model.system import System
from coalition_mpc.rigfile.loader import parse_rig


def recorded_system(info: RunInfo) -> System:
    """The system as the run's controllers modelled it."""
    return system_for(parse_rig(info.rig, "the recorded rig file"), info.plant)
