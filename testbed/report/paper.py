"""This module fits a figure that was drawn for a page into the columns of a paper."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, LogFormatterSciNotation

from testbed.report.sizes import Size
from testbed.report.style import keep_text_literal

#: This is the size of an IEEE caption, and the least that a figure's text should have.
FONT_PT = 8
#: STIX looks like a paper's Times, and comes with matplotlib. DejaVu has the letters that it lacks.
FONTS = ["STIXGeneral", "DejaVu Sans"]
#: Text is wrapped as if each letter were this wide, which is a little over the mean.
LETTER_IN = 0.055
#: A panel's height and its lines' widths shrink by these factors, about as its text does.
HEIGHT_SCALE, LINE_SCALE = 0.64, 0.8
#: A label along the y axis is wrapped at so many letters, which is the height of a panel.
Y_LABEL_LETTERS = 35
#: A legend's entry is wrapped at so many letters, which fit a column even as capitals.
LEGEND_LETTERS = 36
#: A legend has at most so many columns. More would be hard to scan.
MOST_LEGEND_COLUMNS = 6
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _wrapped(text: str, letters: float) -> str:
    return textwrap.fill(text, int(letters))


class _PlainPowers(LogFormatterSciNotation):
    """It labels a log axis without formulas, whose exponents would be set in a smaller font."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        mantissa, exponent = f"{x:.6e}".split("e")
        power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
        return power if float(mantissa) == 1 else f"{float(mantissa):g}·{power}"


def _fit_panel(axes: Axes, width_in: float) -> None:
    """Wrap a panel's labels to its share of the width, and keep its ticks' text at full size."""
    place = axes.get_subplotspec()
    letters = (width_in / (place.get_gridspec().ncols if place else 1) - 0.5) / LETTER_IN
    for text in (axes.title, axes.xaxis.label):
        text.set_text(_wrapped(text.get_text(), letters))
    axes.yaxis.label.set_text(_wrapped(axes.get_ylabel(), Y_LABEL_LETTERS))
    axes.tick_params(which="both", labelsize=FONT_PT, labelfontfamily=FONTS)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter(_PlainPowers())
            axis.set_minor_formatter(_PlainPowers())


def _legend_below(figure: Figure, width_in: float) -> float:
    """Move the legend under the panels, in as many columns as fit. Return its height in inches."""
    handles = [handle for legend in figure.legends for handle in legend.legend_handles if handle]
    labels = [
        _wrapped(text.get_text().replace("\n", ", "), LEGEND_LETTERS)
        for legend in figure.legends
        for text in legend.get_texts()
    ]
    renderer, height_in = FigureCanvasAgg(figure).get_renderer(), 0.0  # type: ignore[no-untyped-call]
    for columns in range(min(len(labels), MOST_LEGEND_COLUMNS), 0, -1):
        figure.legends.clear()
        legend = figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            prop={"size": FONT_PT, "family": FONTS},
            handlelength=3.2,
            columnspacing=1.2,
            labelspacing=0.3,
            borderpad=0,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        box = legend.get_window_extent(renderer)
        height_in = box.height / figure.dpi
        if box.width / figure.dpi < width_in - 0.1:
            break
    return height_in


def fitted(figure: Figure, size: Size) -> Figure:
    """Give the figure that size's width, with text of FONT_PT and its legend below. Return it."""
    if size.width_in is not None:
        for line in figure.findobj(Line2D):
            line.set_linewidth(LINE_SCALE * line.get_linewidth())
            line.set_markersize(LINE_SCALE * line.get_markersize())
            line.set_markeredgewidth(LINE_SCALE * line.get_markeredgewidth())
        for axes in figure.axes:
            _fit_panel(axes, size.width_in)
        height_in = HEIGHT_SCALE * figure.get_figheight() + _legend_below(figure, size.width_in)
        for note in figure.texts:
            note.set_text(_wrapped(note.get_text(), size.width_in / LETTER_IN))
            height_in += 1.2 * FONT_PT / 72 * len(note.get_text().splitlines())
        for text in figure.findobj(Text):
            text.set(fontsize=FONT_PT, fontfamily=FONTS)
        figure.set_size_inches(size.width_in, height_in)
    keep_text_literal(figure)
    return figure
