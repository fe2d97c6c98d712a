"""Private: the method as published."""
