"""Private: what controller, consensus and plant do with each message."""
