"""Private: checks the wiring of a real rig, and identifies its parameters."""
