"""Private: the parts of a `Recording`, each of which stores one kind of message."""
