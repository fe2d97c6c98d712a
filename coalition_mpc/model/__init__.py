"""Private: the discrete linear system of a rig."""
