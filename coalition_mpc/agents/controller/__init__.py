"""Private: the agent that computes a coalition's inputs and plays the opinion game."""
