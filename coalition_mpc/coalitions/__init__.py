"""Private: partitions, the opinion game and the arbiter's checks."""
