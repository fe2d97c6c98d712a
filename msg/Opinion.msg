# The neighbours with which a subsystem wants to share a coalition.
uint64 run    # drawn at random for each run
int64 step
uint32 epoch  # counts the partitions put in force
string subsystem
string[] partners
