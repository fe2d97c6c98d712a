"""Private: the agent that samples the rig and applies the inputs."""
