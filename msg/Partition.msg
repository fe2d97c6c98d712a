# The partition in force since `step`.
uint64 run    # drawn at random for each run
int64 step
uint32 epoch  # how many partitions have been put in force
string partition  # such as cart1+cart2/cart3
