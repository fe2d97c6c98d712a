"""Private: the bridge to a device on a serial line."""
