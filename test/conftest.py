import os

from coalition_mpc.launcher.lifetime import ONE_THREAD

os.environ.update(ONE_THREAD, ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
os.environ.pop("ROS_STATIC_PEERS", None)

import pytest

# Their processes run against the clock, like those of every test that uses `lab`.
REAL_TIME_FILES = ("test_serial_hand.py", "test_failures_in_nodes.py", "test_process_faults.py")


@pytest.hookimpl(tryfirst=True)  # before pytest-xdist reads the groups
def pytest_collection_modifyitems(items):
    """Keep the real-time tests on one worker, so that no two of them compete for the cores."""
    for item in items:
        if "lab" in item.fixturenames or item.path.name in REAL_TIME_FILES:
            item.add_marker(pytest.mark.xdist_group("real_time"))


@pytest.fixture
def lab(tmp_path):
    """A ROS domain of its own, in which to start graphs and watch them."""
    from graphs import Lab

    with Lab(tmp_path) as made:
        yield made
