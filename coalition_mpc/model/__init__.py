"""Private: from a rig file to a checked, discretized system."""
