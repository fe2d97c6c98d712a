# Private. The arbiter's answer to a state.
uint64 run    # drawn at random for each run
int64 step
uint32 epoch  # how many partitions have been put in force
uint64 rig
uint64 instance  # drawn at random by each process
string action  # none; offer; commit, for the next step only; force, for any step; fail
uint64 offer
uint32[] leaders  # in an offer: each subsystem's leader
Design[] designs  # in an offer: the designs of the coalitions that the switch initializes
string reason
