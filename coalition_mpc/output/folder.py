"""The output folder, and the paths that users give."""

import re
import tempfile
import time
from pathlib import Path

from coalition_mpc.errors import InputError
from coalition_mpc.phrases import quoted

RUN_FILES = ("trajectory.csv", "stopping.csv", "summary.json", "bag", "report.html")


def user_path(given: str | Path) -> Path:
    """The path with a leading `~` or `~user` expanded. A shell does not do that in `--out=~/x`."""
    text = str(given)
    if not text.startswith("~"):
        return Path(text)
    try:
        return Path(text).expanduser()
    except (RuntimeError, ValueError):
        home = quoted(text.partition("/")[0])
        raise InputError(f"{home} names no user's home folder: give the full path") from None


def create_output_folder(given: str | Path | None, rig_name: str) -> Path:
    """Create the output folder, by default under `runs/`.

    Refuse one that already holds a run, or that cannot be written.
    """
    folder = user_path(given) if given else _unused_folder(rig_name)
    try:
        for name in RUN_FILES:
            if (folder / name).exists():
                raise InputError(f"{folder} already holds a run ({name}): choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        # Only a write finds every cause: permissions, a read-only file system, a full disk.
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"\n")
    except OSError as error:
        problem = f"cannot write to the output folder {folder}: {error.strerror}"
        raise InputError(f"{problem}; choose another with --out") from None
    return folder.resolve()


def _unused_folder(rig_name: str) -> Path:
    safe_name = re.sub(r"[^A-Za-z0-9_-]+", "_", rig_name)[:40]
    stem = f"{safe_name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder, copy = Path("runs", stem), 1
    while folder.exists():
        copy += 1
        folder = Path("runs", f"{stem}-{copy}")
    return folder
