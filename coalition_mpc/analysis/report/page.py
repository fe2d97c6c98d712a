"""Puts the page together."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

from coalition_mpc.analysis.recording import Recording
from coalition_mpc.analysis.report.verdict import judge


def write_report(recordings: Sequence[Recording], path: Path) -> None:
    """Write each run's verdict."""
    lines = [line for v in map(judge, recordings) for line in (v.headline, *v.details)]
    body = "".join(f"<p>{escape(line)}</p>" for line in lines)
    path.write_text(f'<!doctype html><meta charset="utf-8">{body}', encoding="utf-8")
