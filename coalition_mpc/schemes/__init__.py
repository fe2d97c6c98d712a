"""Private: what differs between `scheme: robust` and `scheme: paper`."""
