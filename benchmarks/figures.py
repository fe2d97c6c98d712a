"""How benchmarks print what they measure: as Markdown tables."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def spread(seconds: ArrayLike) -> np.ndarray:
    """The median, the 99th percentile and the worst, in microseconds."""
    return 1e6 * np.percentile(seconds, [50, 99, 100])


def cells(values: Iterable[float], digits: int = 0) -> list[str]:
    """Numbers as table cells."""
    return [f"{value:,.{digits}f}" for value in values]
