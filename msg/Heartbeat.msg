# Private. The recorder's sign of life.
uint64 run
string problem  # empty while it records
