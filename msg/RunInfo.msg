# What a bag needs to be understood alone.
uint64 run
uint32 format  # the version of the bag format
string version  # of coalition_mpc
string rig  # the rig file's text
string plant  # sim, serial or ros2_control
bool lockstep
string fixed  # the partition that the run holds; empty if coalitions are free
