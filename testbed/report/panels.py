"""This module has what the figures of a sweep, a campaign and a capture draw alike."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from analysis.numerics import RealArray
from testbed.report.labels import are_numbers, axis_of
from testbed.report.sizes import Size
from testbed.report.style import dress
from testbed.results.goodput import BLER_TARGET
from testbed.results.result import Comparison, Result
from testbed.wording import value_in_words

#: Each figure of merit's label, by its key in the JSON.
METRIC_LABELS = {
    "throughput": "Throughput (bit/s/Hz)",
    "bler": "Block error rate",
    "goodput_bps": "Goodput (Mbit/s)",
}
MEGABIT = 1e6
#: More rows of panels would be higher than a paper's page.
MOST_ROWS = 4
#: Up to so many points each get a tick. More labels would overlap.
MOST_TICKS = 10
#: So would the labels of points that are closer together than this share of the axis.
LEAST_TICK_GAP = 0.07
#: A word on an axis is wrapped at so many letters, and cut to about so many lines.
TICK_LETTERS, TICK_LINES = 24, 2
#: A narrow x axis holds so many letters. Labels are slanted if each would get fewer than these.
AXIS_LETTERS, LEAST_LEVEL_LETTERS = 40, 10
#: A BLER of zero is drawn at least this factor under any other, with the axis broken between.
ZERO_GAP = 3.0


def most_columns(count: int, size: Size) -> int:
    """Return how many of `count` panels may stand side by side at that size."""
    return max(size.most_panels, math.ceil(count / MOST_ROWS))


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


def tick_label(text: str, letters: int = TICK_LETTERS) -> str:
    """Return a user's words in lines of so many letters. Very long ones lose their middle."""
    half = TICK_LETTERS * TICK_LINES // 2
    text = text if len(text) <= 2 * half else f"{text[: half - 1]}…{text[-half:]}"
    return textwrap.fill(text, letters)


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
        elif all(type(value) is int for value in values):
            axes.xaxis.set_major_locator(
                MaxNLocator(nbins="auto", integer=True, steps=(1, 2, 5, 10))
            )
        return np.array(values, float)
    words = list(dict.fromkeys(map(value_in_words, values)))
    letters = AXIS_LETTERS // len(words)
    if letters >= min(LEAST_LEVEL_LETTERS, max(map(len, words))):
        axes.set_xticks(range(len(words)), [tick_label(word, max(letters, 1)) for word in words])
    else:
        axes.set_xticks(range(len(words)), map(tick_label, words), rotation=40, ha="right")
    axes.set_xlim(-0.5, len(words) - 0.5)
    return np.array([words.index(value_in_words(value)) for value in values], float)


def with_interval(metric: str, value: float, interval: Sequence[float] | None) -> RealArray:
    """Return a figure and its interval's two ends, in the unit of the metric's axis."""
    ends = interval or (value, value)
    return np.asarray(np.array([value, *ends]) / (MEGABIT if metric == "goodput_bps" else 1))


def whiskers(means: RealArray, low: RealArray, high: RealArray) -> RealArray:
    """Return the intervals' lengths on each side, as matplotlib's error bars take them."""
    return np.asarray(np.maximum([means - low, high - means], 0))


def floor_of(result: Result, metric: str) -> float:
    """Return the least value at which a metric is drawn.

    A log axis has no zero, so a BLER of zero stands at a power of ten under all the other BLERs,
    and under the upper end of its own interval.
    """
    if metric != "bler":
        return -math.inf
    figures = (one for point in result.comparisons for one in point.estimators.values())
    lowest = min(BLER_TARGET, *(one.bler or (one.bler_ci or (0, 1))[1] or 1 for one in figures))
    return 10.0 ** math.floor(math.log10(lowest / ZERO_GAP))


def log_bler_axis(axes: Axes, name: str, floor: float) -> None:
    """Make the axis of that name, "x" or "y", logarithmic, with a break and then 0 at the floor."""
    decades = 10.0 ** np.arange(round(math.log10(floor)) + 1, 1)
    steps = np.outer([floor, *decades[:-1]], range(2, 10)).ravel()
    axes.set(**{f"{name}scale": "log"})
    axis = getattr(axes, f"{name}axis")
    labels = (np.format_float_positional(one, 12, trim="-") for one in decades)
    axis.set_ticks([floor, *decades], ["0", *labels])
    axis.set_ticks(steps[steps >= ZERO_GAP * floor], minor=True)
    axis.set_minor_formatter(NullFormatter())
    axes.set(**{f"{name}lim": (floor / 1.4, 1.4)})
    along, edge = [1.6 * floor, 1.9 * floor], [0, 0]
    axes.plot(
        *((along, edge) if name == "x" else (edge, along)),
        marker=[(-1, -0.5), (1, 0.5)] if name == "y" else [(-0.5, -1), (0.5, 1)],
        linestyle="",
        color="black",
        clip_on=False,
        transform=getattr(axes, f"get_{name}axis_transform")(),
        scalex=False,
        scaley=False,
    )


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
