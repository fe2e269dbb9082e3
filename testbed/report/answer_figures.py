"""This module draws the one plot that shows a page's answer. It is small enough for a phone."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.estimators import built_in
from testbed.report import html, panels
from testbed.report.labels import setting_label
from testbed.report.style import BOUND_LINE, dress, lines, sheet
from testbed.results.result import Result
from testbed.results.shortlist import Series, main_contests, shortlist

#: In inches. Text of 10 points is then still 10 pixels high on a phone.
WIDTH = 4.9
THROUGHPUT_LABEL = panels.METRIC_LABELS["throughput"]
#: A legend's row is so many inches high and letters wide, and a line's sample takes so many.
LEGEND_ROW, LEGEND_LETTERS, HANDLE_LETTERS = 0.2, 72, 8
#: The lines of a grid stand side by side in this share of the axis, so that their whiskers show.
DODGE = 0.06


def _canvas(x_label: str, y_label: str, height: float) -> tuple[Figure, Axes]:
    figure = sheet(WIDTH, height)
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    dress(axes)
    return figure, axes


def _styles(result: Result, listed: Sequence[Series]) -> list[dict[str, Any]]:
    """Return the line style of each series, which is that of its first estimator."""
    unasked = {name for one in listed for name in one.names} - result.scored.keys()
    styles = lines([*result.scored.values(), *map(built_in, sorted(unasked))])
    return [styles[one.names[0]] | {"label": one.label.lstrip("_")} for one in listed]


def _whiskers(means: Sequence[float], intervals: Sequence[Sequence[float] | None]) -> Any:
    ends = np.array([ends or (mean, mean) for mean, ends in zip(means, intervals, strict=True)])
    return np.maximum([means - ends[:, 0], ends[:, 1] - means], 0)


def bars(result: Result, bound: float | None) -> html.Picture:
    """Draw the short table's throughputs of a result that has one comparison."""
    listed = shortlist(result)
    figure, axes = _canvas(THROUGHPUT_LABEL, "", 0.8 + 0.25 * max(len(listed), 3))
    entries = [entry for one in listed for entry in one.entries if entry]
    means = [one.throughput for one in entries]
    errors = _whiskers(means, [one.throughput_ci for one in entries])
    colours = [style["color"] for style in _styles(result, listed)]
    drawn = axes.barh(range(len(means)), means, xerr=errors, color=colours, alpha=0.65, capsize=3)
    axes.bar_label(drawn, fmt="%.2f", padding=4)
    axes.set_yticks(range(len(means)), [panels.tick_label(one.name) for one in entries])
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set_xlim(0, max(1.2 * max(means + errors[1]), 1.05 * (bound or 0), 0.1))
    caption = "Whiskers are 95% intervals."
    if bound is not None:
        axes.axvline(bound, **BOUND_LINE)
        caption += " The dotted line is the bound."
    return html.picture("Throughput of the leading estimators", caption, figure)


def _line(axes: Axes, rows: Sequence[tuple[float, float, Any]], style: Mapping[str, Any]) -> None:
    """Draw a line with whiskers through the rows, each a place, a mean and its interval."""
    if rows:
        x, means, intervals = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
        (line,) = axes.plot(x, means, **style)
        errors = _whiskers(means, intervals)
        axes.errorbar(x, means, errors, fmt="none", ecolor=line.get_color(), capsize=2, lw=0.8)


def _with_legend(figure: Figure) -> Figure:
    """Put the legend above the plot, in as many columns as fit."""
    labels = figure.axes[0].get_legend_handles_labels()[1]
    if labels:
        columns = max(LEGEND_LETTERS // (max(map(len, labels)) + HANDLE_LETTERS), 1)
        figure.legend(loc="outside upper center", ncols=columns, frameon=False, fontsize=9)
        figure.set_figheight(figure.get_figheight() + LEGEND_ROW * -(-len(labels) // columns))
    return figure


def _varying(result: Result) -> list[str]:
    """Return the settings that differ between the points, those with the most values first."""
    points = result.comparisons
    counts = {key: len({str(one.settings[key]) for one in points}) for key in points[0].settings}
    return sorted((key for key in counts if counts[key] > 1), key=lambda key: -counts[key])


def _leads(result: Result, axes: Axes, x: Sequence[float], held: Sequence[str]) -> str:
    """Draw the first contest's lead, with a line for each text in `held`. Return whose it is."""
    contests = main_contests(result)[0]
    labels = list(dict.fromkeys(held))
    shifts = DODGE * np.ptp(x) * (np.arange(len(labels)) - (len(labels) - 1) / 2) / len(labels)
    for label, shift, marker in zip(labels, shifts, cycle("osD^v<>P"), strict=False):
        rows = [
            (place + shift, one.entry.throughput - one.baseline.throughput, one.lead)
            for place, one, own in zip(x, contests, held, strict=True)
            if one and own == label
        ]
        _line(axes, rows, {"label": label, "marker": marker})
    axes.axhline(0, color="#222222", linewidth=1)
    return next(filter(None, contests)).title


def over_points(result: Result, bounds: Sequence[float | None]) -> html.Picture:
    """Draw the short table's throughputs; or, on a grid of settings, the lead over the baseline.

    bounds: what perfect knowledge would give at each point, where that is known.
    """
    points = result.comparisons
    if not (keys := _varying(result)):
        return bars(result, bounds[0])
    figure, axes = _canvas("", THROUGHPUT_LABEL, 2.7)
    x = panels.places(axes, keys[0], [one.settings[keys[0]] for one in points]).tolist()
    held = [", ".join(setting_label(key, one.settings[key]) for key in keys[1:]) for one in points]
    if keys[1:] and main_contests(result):
        title = f"The lead of {_leads(result, axes, x, held)} over the best baseline"
        axes.set_ylabel("Lead (bit/s/Hz)")
        caption = f"{title}. It wins where the whole 95% interval is above zero."
        return html.picture(title, caption, _with_legend(figure))
    shown, listed = [n for n, own in enumerate(held) if own == held[0]], shortlist(result)
    for series, style in zip(listed, _styles(result, listed), strict=True):
        rows = [(x[n], e.throughput, e.throughput_ci) for n in shown if (e := series.entries[n])]
        _line(axes, rows, style)
    if known := sorted((x[n], bounds[n]) for n in shown if bounds[n]):
        axes.plot(*zip(*known, strict=True), **BOUND_LINE)
    axes.set_ylim(bottom=0)
    caption = "Whiskers are 95% intervals." + (f" This is at {held[0]}." if held[0] else "")
    return html.picture("Throughput of the leading estimators", caption, _with_legend(figure))
