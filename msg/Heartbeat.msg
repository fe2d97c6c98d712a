# Private. Shows that the recorder is alive.
uint64 run
string problem  # empty while it records
