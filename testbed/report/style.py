"""This module gives every figure one style, and each estimator one colour, marker and line."""

import base64
import io
import zlib
from collections.abc import Iterable
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, ScalarFormatter

from analysis.estimators import LS_BASELINE
from analysis.estimators.interface import Estimator

USER_COLOURS = ("#1b9e9e", "#7570b3", "#a6761d", "#66a61e")
BOUND_LINE: dict[str, Any] = {"color": "#555555", "linestyle": ":", "label": "bound"}
#: No built-in estimator has these markers, each of which is a shape and the part that is filled.
USER_MARKERS = (
    *((shape, "full") for shape in "*PX"),
    *((shape, side) for side in ("left", "top") for shape in "osD"),
)
#: The lengths of the dashes and gaps, by an estimator's family and whether it pools the blocks.
DASHES = {
    ("paper", False): (),
    ("paper", True): (10, 1.5),
    ("baseline", False): (4, 2),
    ("baseline", True): (6, 1.5, 2.5, 1.5),
    ("ours", False): (4, 1.5, 1, 1.5),
    ("ours", True): (9, 1.5, 1, 1.5),
}
LS_DASHES, TOLD_DASHES = (2, 2), (1, 1)
#: A user's line is a dash with two or more dots.
USER_DASHES = tuple((dash, 1.2, *(1, 1.2) * dots) for dots in (2, 3) for dash in (3, 7))


def _user_places(names: Iterable[str]) -> dict[str, int]:
    """Give each name a number, from which its marker, line and colour follow.

    It comes from the name, so it is the same in every run. Only where two names would share a
    marker does the later one in the alphabet move on.
    """
    places: dict[str, int] = {}
    count = len(USER_MARKERS)
    for name in sorted(names):
        place = zlib.crc32(name.encode(errors="replace"))
        period = count if len(places) < count else count * len(USER_DASHES)
        taken = {one % period for one in places.values()}
        while place % period in taken and len(taken) < period:
            place += 1
        places[name] = place
    return places


def _line(one: Estimator, place: int | None) -> dict[str, Any]:
    """Return an estimator's style. `place` is from `_user_places`, or None for a built-in one."""
    dashes: tuple[float, ...]
    if place is None:
        marker, colour = one.marker, one.colour
        fill = "none" if one.is_baseline else "full"  # So a shape can serve twice.
        dashes = TOLD_DASHES if one.needs_truth else DASHES[one.family, one.needs_neighbours]
        dashes = LS_DASHES if one.name == LS_BASELINE.name else dashes
    else:
        marker, fill = USER_MARKERS[place % len(USER_MARKERS)]
        colour = one.colour or USER_COLOURS[place % len(USER_COLOURS)]
        dashes = USER_DASHES[place % len(USER_DASHES)]
    return {
        "color": colour,
        "linestyle": (0, dashes) if dashes else "-",
        "marker": marker,
        "fillstyle": fill,
        "markersize": 7 if marker == "*" else 5,  # A star has little ink for its size.
        "label": one.name.lstrip("_"),  # Matplotlib leaves such a label out of the legend.
    }


def lines(estimators: Iterable[Estimator]) -> dict[str, dict[str, Any]]:
    """Return each estimator's style, by name, as arguments for matplotlib.

    No two share a marker, so they can be told apart in grey. A form of PBCE as printed has that
    of its regularized form, and is drawn in a panel of its own.
    """
    listed = list(estimators)
    places = _user_places(one.name for one in listed if one.family == "user" or not one.marker)
    return {one.name: _line(one, places.get(one.name)) for one in listed}


def sparsely_marked(line: dict[str, Any], index: int) -> dict[str, Any]:
    """Return the style for a curve of many points. `index` staggers the curves' markers."""
    return line | {"markevery": (0.023 * index % 0.14, 0.14)}  # In shares of the panel's diagonal.


def restyled(line: dict[str, Any], **changes: Any) -> dict[str, Any]:
    """Return a copy of a line style with those changes."""
    return line | changes


def dress(axes: Axes) -> None:
    """Give the axes a light grid, and remove the top and right of their frame."""
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


class Sheet(Figure):
    """A Sheet is a figure that is fit to publish, also when the user saves it."""

    def savefig(self, *args: Any, **options: Any) -> None:
        keep_text_literal(self)
        # Publishers refuse the default, Type 3 fonts.
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **options)


def sheet(width_in: float, height_in: float) -> Figure:
    """Return an empty figure."""
    return Sheet(figsize=(width_in, height_in), layout="constrained")


def add_note(figure: Figure, text: str) -> Figure:
    """Write what qualifies the figure above it, unless that is nothing, and return the figure."""
    if text:
        figure.suptitle(text, fontsize=9, color="#555555")
    return figure


def canvas(x_label: str, y_label: str, height: float = 3.6) -> tuple[Figure, Axes]:
    """Return a figure as wide as the page, and its one panel. The height is in inches."""
    figure = sheet(8.6, height)
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    dress(axes)
    return figure, axes


def add_legend(figure: Figure, handles: list[Any] | None = None) -> Figure:
    """Put a legend to the right of the panels, and return the figure.

    handles: left out, they are those of all the panels, with each label once.
    """
    if handles is None:
        found = (one for axes in figure.axes for one in axes.get_legend_handles_labels()[0])
        handles = list({one.get_label(): one for one in found}.values())
    figure.legend(
        handles=handles, loc="outside right upper", frameon=False, fontsize=9, handlelength=3.2
    )
    return figure


def keep_text_literal(figure: Figure) -> None:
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
    keep_text_literal(figure)
    file = io.BytesIO()
    unsaid = {"svg": ("Creator", "Date", "Format", "Type"), "pdf": ("CreationDate",)}.get(kind, ())
    with rc_context({"savefig.bbox": "standard"}):  # A matplotlibrc must not change the size.
        figure.savefig(file, format=kind, dpi=200, metadata=dict.fromkeys(unsaid))
    return file.getvalue()


def data_uri(figure: Figure) -> str:
    """Return the figure as an SVG data URI, which a page can embed."""
    return "data:image/svg+xml;base64," + base64.b64encode(image(figure, "svg")).decode()
