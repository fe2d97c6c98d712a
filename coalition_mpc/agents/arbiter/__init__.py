"""Private: the agent that admits or refuses each change of the partition."""
