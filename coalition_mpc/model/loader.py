"""Reads rig files."""

from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from coalition_mpc.errors import InputError
from coalition_mpc.model.schema import Rig
from coalition_mpc.resources import share_folder


def find_rig(rig: str | Path) -> Path:
    """The file that `rig` means: a path, or the name of a shipped rig."""
    for path in (Path(rig), share_folder() / "config" / f"{rig}.yaml"):
        if path.is_file():
            return path
    raise InputError(f"{rig}: no such file or shipped rig")


def read_rig_text(path: Path) -> str:
    """The file's text."""
    return path.read_text()


def rig_from_data(data: Any, source: str = "rig") -> Rig:
    """Check nested dictionaries and lists as if they were a rig file."""
    try:
        return Rig.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {error}") from None


def parse_rig(text: str, source: str = "rig") -> Rig:
    """Check a rig file's text. `source` names it in errors."""
    return rig_from_data(yaml.safe_load(text), source)


def load_rig(rig: str | Path) -> Rig:
    """Read and check a rig file, given its path or the name of a shipped rig."""
    path = find_rig(rig)
    return parse_rig(read_rig_text(path), str(path))
