"""This module has what the figures of a sweep, a campaign and a capture draw alike."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from analysis.numerics import RealArray
from testbed.report.labels import are_numbers, axis_of
from testbed.report.style import dress, restyled
from testbed.results.goodput import BLER_TARGET
from testbed.results.result import Comparison
from testbed.wording import value_in_words

#: Each figure of merit's label, by its key in the JSON.
METRIC_LABELS = {
    "throughput": "Throughput (bit/s/Hz)",
    "bler": "Block error rate",
    "goodput_bps": "Goodput (Mbit/s)",
}
MEGABIT = 1e6
#: Up to so many points each get a tick. More labels would overlap.
MOST_TICKS = 10
#: So would the labels of points that are closer together than this share of the axis.
LEAST_TICK_GAP = 0.07
#: A word on an axis is wrapped at so many letters, and gets at most so many lines.
TICK_LETTERS, TICK_LINES = 24, 2
#: The arrow at a BLER of zero ends at this share of its upper limit.
ARROW_END = 0.55
NO_ERRORS = "no errors (95% limit)"


def grid_of(figure: Figure, count: int, columns: int, y_label: str, shared: bool) -> list[Axes]:
    """Add `count` panels in so many columns, which have one y axis if it is `shared`."""
    grid = figure.subplots(-(-count // columns), columns, sharey=shared, squeeze=False)
    for axes in grid[:, 0]:
        axes.set_ylabel(y_label)
    for spare in grid.ravel()[count:]:
        spare.remove()
    for axes in figure.axes:
        dress(axes)
    return figure.axes


def tick_label(text: str) -> str:
    """Return a user's words, wrapped and if need be shortened, so that they leave room to draw."""
    return textwrap.fill(text, TICK_LETTERS, max_lines=TICK_LINES, placeholder="…")


def places(axes: Axes, key: str, values: Sequence[Any]) -> RealArray:
    """Label the x axis for that key, and return the x of each value.

    Values that are words or lists stand in the order given.
    """
    label, values = axis_of(key, values)
    axes.set_xlabel(label)
    if are_numbers(values):
        ticks = np.unique(values)
        if len(ticks) <= MOST_TICKS and all(np.diff(ticks) >= LEAST_TICK_GAP * np.ptp(ticks)):
            axes.set_xticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
        return np.array(values, float)
    words = list(dict.fromkeys(map(value_in_words, values)))
    axes.set_xticks(range(len(words)), map(tick_label, words), rotation=20, ha="right")
    return np.array([words.index(value_in_words(value)) for value in values], float)


def with_interval(metric: str, value: float, interval: Sequence[float] | None) -> RealArray:
    """Return a figure and its interval's two ends, in the unit of the metric's axis."""
    ends = interval or (value, value)
    return np.array([value, *ends]) / (MEGABIT if metric == "goodput_bps" else 1)


def whiskers(means: RealArray, low: RealArray, high: RealArray) -> RealArray:
    """Return the intervals' lengths on each side, as matplotlib's error bars take them."""
    return np.maximum([means - low, high - means], 0)


def mark_zero_blers(
    axes: Axes, at: RealArray, means: RealArray, high: RealArray, line: dict[str, Any], axis: str
) -> RealArray:
    """Draw each BLER of zero as an arrow from its upper limit, since a log axis has no zero.

    at: the places along the other axis. axis: "x" or "y", whichever has the BLER.
    Return the means with NaN for those, so that a line passes only through what was counted.
    """
    zero = means == 0
    for place, limit in zip(at[zero], high[zero], strict=True):
        along = [limit, ARROW_END * limit]
        x, y = ([place] * 2, along) if axis == "y" else (along, [place] * 2)
        head = 7 if axis == "y" else 4  # These are matplotlib's carets, down and left.
        axes.plot(x, y, color=line["color"], lw=0.8, marker=head, ms=4, markevery=[1])
        axes.plot(x[0], y[0], **restyled(line, linestyle="", label=None))
    if zero.any():
        arrow = "$\\downarrow$" if axis == "y" else "$\\leftarrow$"
        axes.plot([], [], ls="", marker=arrow, ms=7, mew=0.3, color="#555555", label=NO_ERRORS)
    return np.where(zero, np.nan, means)


def log_bler_axis(axis: Axis, drawn: Iterable[Sequence[float] | RealArray]) -> None:
    """Make an axis logarithmic, from 1 down to the decade under all the BLERs that are drawn.

    drawn: each BLER with its interval's two ends.
    """
    lowest = min(((mean or ARROW_END * high) for mean, _, high in drawn if high), default=1.0)
    floor = 10.0 ** math.floor(math.log10(min(lowest, BLER_TARGET) / 1.2))
    name = "y" if axis is axis.axes.yaxis else "x"
    axis.axes.set(**{f"{name}scale": "log", f"{name}lim": (floor, 1.3)})
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: np.format_float_positional(value, 8, trim="-"))
    )
    axis.set_minor_formatter(NullFormatter())


def caveats(comparisons: Iterable[Comparison], emulated: bool) -> str:
    """Say what a figure or a table must not be shown without; nothing if there is no such thing."""
    predicted = dict.fromkeys(
        name
        for point in comparisons
        for name, one in point.estimators.items()
        if one.basis not in ("measured", None)  # Release 0.2 may not have stored it.
    )
    sentences = ["Emulated, not from a real radio."] if emulated else []
    if predicted:
        sentences.append(
            f"Predicted, as the weights were not always loaded: {', '.join(predicted)}."
        )
    return " ".join(sentences)
