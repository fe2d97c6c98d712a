"""Private: writes and reads rosbag2 files."""
