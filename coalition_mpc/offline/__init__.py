"""Private: simulates and checks a rig in one process, without ROS."""
