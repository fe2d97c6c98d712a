"""The output folder."""

import re
import time
from pathlib import Path

from coalition_mpc.errors import InputError

RUN_FILES = ("trajectory.csv", "summary.json", "bag", "report.html")


def create_output_folder(folder: Path | None, rig_name: str) -> Path:
    """Create the output folder, by default under `runs/`. Refuse one that already holds a run."""
    if folder is None:
        safe_name = re.sub(r"[^A-Za-z0-9_-]+", "_", rig_name)[:40]
        stem = f"{safe_name}-{time.strftime('%Y%m%d-%H%M%S')}"
        folder, copy = Path("runs", stem), 1
        while folder.exists():
            copy += 1
            folder = Path("runs", f"{stem}-{copy}")
    try:
        for name in RUN_FILES:
            if (folder / name).exists():
                raise InputError(f"{folder} already holds a run ({name}): choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from None
    return folder.resolve()
