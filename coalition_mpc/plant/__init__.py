"""Private: the simulator and the bridges to real rigs."""
