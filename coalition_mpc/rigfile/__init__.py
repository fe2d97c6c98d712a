"""Private: reads and checks rig files."""
