"""Private: a serial rig in software."""
