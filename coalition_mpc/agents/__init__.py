"""Private: what the plant, the controllers and the arbiter do with each message."""
