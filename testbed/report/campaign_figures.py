"""This module draws the figures of a campaign. Whiskers are 95% intervals."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.config.campaign import LABEL
from testbed.report import panels
from testbed.report.labels import axis_of, setting_label
from testbed.report.paper import fitted
from testbed.report.sizes import PAGE, Size
from testbed.report.style import add_legend, add_note, lines, sheet
from testbed.results.campaign import Campaign

MOST_PANELS = 12
ROT_LABEL = "ROT found in the capture (dB)"
Point = Mapping[str, Any]


def _draw(
    axes: Axes, campaign: Campaign, points: Sequence[Point], metric: str, key: str | None
) -> None:
    """Draw one panel: the leading estimators' metric against the key, or against the ROT."""
    if key is None:
        places = np.array([point["rot_db"] for point in points])
        axes.set_xlabel(ROT_LABEL)
    else:
        places = panels.places(axes, key, [point["settings"][key] for point in points])
    placed = sorted(zip(places, points, strict=True), key=lambda pair: pair[0])
    floor = panels.floor_of(campaign, metric)
    for name in campaign.leading():
        rows = [
            (x, *panels.with_interval(metric, one[metric], one.get(f"{metric}_ci")).clip(floor))
            for x, point in placed
            if metric in (one := point["estimators"].get(name, {}))
        ]
        if rows:
            x, means, low, high = np.array(rows).T
            style = lines(campaign.scored.values())[name]
            errors = panels.whiskers(means, low, high)
            axes.errorbar(x, means, errors, fmt="none", ecolor=style["color"], capsize=3, lw=0.8)
            axes.plot(x, means, **style)
    if metric == "bler":
        panels.log_bler_axis(axes, "y", floor)


def _figure(
    campaign: Campaign, points: Sequence[Point], metric: str, key: str | None, size: Size
) -> Figure:
    """Draw a panel for each value of the settings other than the last, which changes fastest."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        held = [*point["settings"].items()][:-1]
        title = ", ".join(str(v) if k == LABEL else setting_label(k, v) for k, v in held)
        groups.setdefault(title, []).append(point)
    if len(groups) > MOST_PANELS or len(groups) == len(points):
        groups = {"": list(points)}
    columns = min(len(groups), panels.most_columns(len(groups), size))
    rows = -(-len(groups) // columns)
    figure = sheet(max(8.0, 2 + 3.2 * columns), 0.6 + 2.9 * rows)
    grid = panels.grid_of(figure, len(groups), columns, panels.METRIC_LABELS[metric], True)
    for axes, (title, own) in zip(grid, groups.items(), strict=True):
        _draw(axes, campaign, own, metric, key)
        axes.set_title(title, fontsize=10)
    if metric != "bler":
        grid[0].set_ylim(bottom=0)
    add_note(figure, panels.caveats(campaign.comparisons, any(one["emulated"] for one in points)))
    return fitted(add_legend(figure), size)


def plots(campaign: Campaign, size: Size = PAGE) -> Iterator[tuple[str, str, Figure]]:
    """Yield each figure's file name and title, and the figure."""
    finished, key = campaign.finished, [*campaign.points[0]["settings"]][-1]
    with_rot = [point for point in finished if point["rot_db"] is not None]
    words = axis_of(key)[0].partition(" (")[0]
    words = words if words[:2].isupper() else words[0].lower() + words[1:]
    for metric, label in panels.METRIC_LABELS.items():
        if not any(metric in one for point in finished for one in point["estimators"].values()):
            continue
        title, setting = label.partition(" (")[0], "each point" if key == LABEL else f"the {words}"
        stem = f"{metric.removesuffix('_bps')}-against"
        name = f"{stem}-{re.sub(r'[^A-Za-z0-9_.]', '_', key)[:80]}"
        yield name, f"{title} against {setting}", _figure(campaign, finished, metric, key, size)
        if with_rot:
            figure = _figure(campaign, with_rot, metric, None, size)
            yield f"{stem}-ROT", f"{title} against the ROT found", figure
