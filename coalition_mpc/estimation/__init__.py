"""Private: estimates states and disturbances, and detects faulty encoders."""
