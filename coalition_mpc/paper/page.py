"""The paper's experiments as figures and as tables, ours beside the published."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from plotly.subplots import make_subplots

from coalition_mpc.paper.experiments import (
    PUBLISHED_COSTS,
    PUBLISHED_SCHEMES,
    PUBLISHED_SWITCHES,
    Experiments,
)
from coalition_mpc.partition import from_labels

_COLOURS = ("#0072b2", "#009e73", "#d55e00", "#cc79a7")
_DASHES = ("solid", "dash", "dot", "dashdot")
_PANELS = (
    ("Cost of each partition, above the centralized one's", "partition", "cost, %"),
    ("The game, from the initial opinions at a held state", "turn", "potential"),
    ("The partition over time", "step", ""),
    ("Cart 4", "position, m", "velocity, m/s"),
    ("Feasible starts of the second example, cut at its s3", "s1", "s2"),
    ("The same, cut at its s2", "s1", "s3"),
)


def switches(results: Experiments) -> dict[int, str]:
    """The free run's partitions by their first steps, keyed like the published ones."""
    return {
        step: "/".join(
            "".join(str(i + 1) for i in group) for group in from_labels(leaders.tolist())
        )
        for step, leaders in results.schemes["free"].leaders.items()
    }


def tables(results: Experiments) -> Iterator[str]:
    """Lines of Markdown."""
    yield from ("| Scheme | Our cost | Published |", "|---|---|---|")
    for name, published in PUBLISHED_SCHEMES.items():
        yield f"| {name} | {results.schemes[name].summary.cost:.6f} | {published} |"
    yield from ("", "| Partition | Our first step | Published |", "|---|---|---|")
    first = {partition: step for step, partition in PUBLISHED_SWITCHES.items()}
    for step, partition in switches(results).items():
        yield f"| {partition} | {step} | {first.get(partition, 'never')} |"
    yield from ("", "| Partition | Our cost | Published |", "|---|---|---|")
    for key, cost in PUBLISHED_COSTS.items():
        yield f"| {key} | {results.costs[key]:.4f} | {f'{cost:.4f}' if cost else 'no design'} |"


def write_page(results: Experiments, path: Path) -> None:
    """One offline page with the six figures."""
    titles = [title for title, _, _ in _PANELS]
    figure = make_subplots(
        3, 2, subplot_titles=titles, vertical_spacing=0.11, horizontal_spacing=0.2
    )
    for panel, trace in _traces(results):
        legend = f"legend{panel + 1 if panel else ''}"
        figure.add_trace(trace | {"legend": legend}, panel // 2 + 1, panel % 2 + 1)
    for panel, (_, x_title, y_title) in enumerate(_PANELS):
        axes = figure.get_subplot(panel // 2 + 1, panel % 2 + 1)
        axes.xaxis.title, axes.yaxis.title = x_title, y_title
        place = {"x": axes.xaxis.domain[1] + 0.005, "y": axes.yaxis.domain[1], "yanchor": "top"}
        figure.update_layout({f"legend{panel + 1 if panel else ''}": place})
    figure.update_layout(template="simple_white", height=1150, width=1300)
    figure.update_layout(xaxis_type="category", yaxis3_type="category")
    config = {"toImageButtonOptions": {"format": "svg"}, "displaylogo": False}
    figure.write_html(path, include_plotlyjs=True, config=config)


def _traces(results: Experiments) -> Iterator[tuple[int, dict[str, Any]]]:
    def line(name: str, k: int, x: Any, y: Any, **style: Any) -> dict[str, Any]:
        pen = {"color": _COLOURS[k], "dash": _DASHES[k], **style}
        return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y, "line": pen}

    def dots(name: str, x: Any, y: Any, symbol: str, colour: str = "black") -> dict[str, Any]:
        marker = {"symbol": symbol, "color": colour, "size": 7}
        return {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": x,
            "y": y,
            "marker": marker,
        }

    def percent_above_first(costs: Mapping[str, float | None]) -> Any:
        values = np.array(list(costs.values()), dtype=np.float64)
        return 100 * (values / values[0] - 1)

    ours, published = percent_above_first(results.costs), percent_above_first(PUBLISHED_COSTS)
    yield 0, dots("ours", list(results.costs), ours, "circle", _COLOURS[0])
    yield 0, dots("published", list(PUBLISHED_COSTS), published, "x-thin-open")
    for k, (step, potentials) in enumerate(results.potentials.items()):
        yield 1, line(f"step {step}", k, list(range(len(potentials))), potentials)
    for k, (name, steps) in enumerate(
        (("ours", switches(results)), ("published", PUBLISHED_SWITCHES))
    ):
        partitions = list(steps.values())
        yield 2, line(name, k, [*steps, 30], [*partitions, partitions[-1]], shape="hv")
    for k, (name, recording) in enumerate(results.schemes.items()):
        yield 3, line(name, k, *recording.states.values[:60, 6:].T)
    position, velocity = results.published_curve.T
    yield 3, dots("published, centralized", position, velocity, "circle-open")
    for cut in (0, 1):
        for k, (name, polygons) in enumerate(results.regions.items()):
            yield 4 + cut, line(name, k, *np.vstack([polygons[cut], polygons[cut][:1]]).T)
        yield 4 + cut, dots("the start", [results.start[0]], [results.start[1 + cut]], "star")
