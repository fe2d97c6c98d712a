"""Private: what the plant reads and drives, which is the simulator or a bridge to a real rig."""
