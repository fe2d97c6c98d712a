"""Starts the plant, the controllers, the arbiter, the recorder and the viewer.

See the arguments with `ros2 launch coalition_mpc carts.launch.py --show-args`.
"""

from coalition_mpc.launcher.ros_launch import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    """The same processes that `coalition-mpc run` starts."""
    return launch_description()
