# Private. A controller's answer to a step. Without inputs it is a sign of life.
uint64 run    # drawn at random for each run
int64 step
uint32 epoch  # counts the partitions put in force
uint32 sender
uint64 rig
uint64 instance  # drawn at random by each process
uint64[] holds  # the wanted designs that are ready
uint64 design
float64[] inputs  # steps by the members' inputs: the command, then the rest of the plan
float64[] terms  # 3 by the members' inputs: primary, secondary, invariance
uint8 mode  # as in State
bool fresh_plans  # whether the neighbours' plans for this step came in time
float64[] activity  # per member
float64[] shortfall  # per member: setpoint minus the nearest reachable point, m
