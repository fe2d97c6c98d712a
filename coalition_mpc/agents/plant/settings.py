"""What is fixed for the length of a run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RunSettings:
    """The choices that are made at the launch, and not in the rig file."""

    run: int
    fixed: str = ""
    """The partition to hold, written out. Empty if coalitions are free."""
    lockstep: bool = False
    real: bool = False
