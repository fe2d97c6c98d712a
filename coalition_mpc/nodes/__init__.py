"""Private: the rclpy shells around the agents."""
