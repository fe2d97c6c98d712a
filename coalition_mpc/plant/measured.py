"""The system that the controllers face, which on a real rig is an estimate."""

from coalition_mpc.model.schema import Rig
from coalition_mpc.model.system import System, build_system


def system_for(rig: Rig, plant: str) -> System:
    """The system to control when the plant is `sim`, `serial` or `ros2_control`."""
    del plant
    return build_system(rig)
