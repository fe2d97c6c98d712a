# The neighbours with which a subsystem wants to share a coalition.
uint64 run    # drawn at random for each run
int64 step
uint32 epoch  # how many partitions have been put in force
string subsystem
string[] partners
