# Private. A coalition's invariance law and its shares of the limits.
# A box is its lower bounds, then its upper bounds; each lists the states, then the inputs.
uint64 id
uint32[] members
uint32 horizon  # of the invariance law (h)
float64[] gains  # M, of size h by inputs by states
float64[] primary  # box of the nominal plan
float64[] secondary  # box of the planned error
float64[] reserve  # of size 2 by h by (states + inputs): the box of the unplanned error, term by term
float64[] neighbour_box  # box of the neighbours' nominal states
