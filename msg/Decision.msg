# The arbiter's verdict on a proposed partition.
uint64 run    # drawn at random for each run
int64 step
uint32 epoch  # counts the partitions put in force
string source  # start, game, service or adoption
string partition
bool accepted
string code  # accepted, infeasible, too_soon, invalid or unavailable
string reason
