"""Finds the files that ship beside the code."""

from pathlib import Path


def share_folder() -> Path:
    """The folder that holds `config/`, `launch/`, `msg/` and `srv/`."""
    return Path(__file__).resolve().parents[1]
