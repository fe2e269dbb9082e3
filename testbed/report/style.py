"""This module gives every figure one style, and each estimator one colour."""

import base64
import io
from collections.abc import Iterable
from itertools import cycle
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, ScalarFormatter

from analysis.estimators.interface import Estimator

USER_COLOURS = ("#1b9e9e", "#7570b3", "#a6761d", "#66a61e")
BOUND_LINE: dict[str, Any] = {"color": "#555555", "linestyle": ":", "label": "bound"}


def lines(estimators: Iterable[Estimator]) -> dict[str, dict[str, Any]]:
    """Return each estimator's line style, by name, as arguments for matplotlib.

    The baselines are dashed, and an estimator that is told the angles is dotted.
    """
    spare = cycle(USER_COLOURS)
    return {
        one.name: {
            "color": one.colour or next(spare),
            "linestyle": ":" if one.needs_truth else "--" if one.family == "baseline" else "-",
            "label": one.name.lstrip("_"),  # Matplotlib leaves such a label out of the legend.
        }
        for one in estimators
    }


def restyled(line: dict[str, Any], **changes: Any) -> dict[str, Any]:
    """Return a copy of a line style with those changes."""
    return line | changes


def dress(axes: Axes) -> None:
    """Give the axes a light grid, and remove the top and right of their frame."""
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def canvas(x_label: str, y_label: str, height: float = 3.6) -> tuple[Figure, Axes]:
    """Return a figure as wide as the page, and its one panel. The height is in inches."""
    figure = Figure(figsize=(8.6, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    dress(axes)
    return figure, axes


def add_legend(figure: Figure, handles: list[Any] | None = None) -> Figure:
    """Put a legend to the right of the panels, and return the figure."""
    options: dict[str, Any] = {"loc": "outside right upper", "frameon": False, "fontsize": 9}
    figure.legend(**options | ({} if handles is None else {"handles": handles}))
    return figure


def _keep_text_literal(figure: Figure) -> None:
    """Keep matplotlib from taking users' words between dollar signs for a formula.

    Our only formulas are numbers on an axis, such as the powers of ten.
    """
    numbers = set()
    for axis in figure.findobj(Axis):
        labels = axis.get_ticklabels(which="both")  # Only this gives them their text.
        if isinstance(axis.get_major_formatter(), ScalarFormatter | LogFormatter):
            numbers |= {*labels, axis.get_offset_text()}
    for text in figure.findobj(Text):
        if "$" in text.get_text() and text not in numbers:
            text.set_parse_math(False)


def image(figure: Figure, kind: str) -> bytes:
    """Return the figure as the content of a file, whose `kind` is "svg", "png" or "pdf"."""
    _keep_text_literal(figure)
    file = io.BytesIO()
    unsaid = {"svg": ("Creator", "Date", "Format", "Type"), "pdf": ("CreationDate",)}.get(kind, ())
    with rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default, Type 3 fonts.
        figure.savefig(file, format=kind, dpi=200, metadata=dict.fromkeys(unsaid))
    return file.getvalue()


def data_uri(figure: Figure) -> str:
    """Return the figure as an SVG data URI, which a page can embed."""
    return "data:image/svg+xml;base64," + base64.b64encode(image(figure, "svg")).decode()
