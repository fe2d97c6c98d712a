# A subsystem's planned trajectory from `step` on, published by its coalition's leader.
uint64 run    # drawn at random for each run
int64 step
uint32 epoch  # how many partitions have been put in force
string subsystem
float64[] states  # horizon + 1 rows of its states
float64[] inputs  # horizon rows of its inputs
