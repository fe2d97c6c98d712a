"""What is wrong with a rig and where, before the loader puts it into one sentence."""

Keys = tuple[str | int, ...]
"""The path from the top of a rig to a value, such as `("carts", 1, "mass")`."""


class RigError(Exception):
    """A mistake at `keys`. `line` counts from 1, and is given if the keys cannot lead to it."""

    def __init__(self, reason: str, keys: Keys = (), line: int | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.keys = keys
        self.line = line


class ShapeError(RigError):
    """A list has the wrong length. The cause may be a decimal comma, which splits a number."""
