import os

from coalition_mpc.launcher.lifetime import ONE_THREAD

os.environ.update(ONE_THREAD, ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
os.environ.pop("ROS_STATIC_PEERS", None)

import pytest


@pytest.fixture
def lab(tmp_path):
    """A ROS domain of its own, in which to start graphs and watch them."""
    from graphs import Lab

    with Lab(tmp_path) as made:
        yield made
