"""This module draws what the check of the samples' health found, against time."""

from collections.abc import Iterator

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from analysis.health.faults import CHANNEL_LEFT_OUT, CORRECTED, NOT_MENDED, STRETCH_LEFT_OUT
from testbed.receiver.health import Health
from testbed.report import html
from testbed.report.style import add_legend, canvas
from testbed.results.analysis import Analysis

COLOURS = {
    CORRECTED: "#0072b2",
    STRETCH_LEFT_OUT: "#e69f00",
    CHANNEL_LEFT_OUT: "#777777",
    NOT_MENDED: "#d55e00",
}
#: A row's label lists at most so many channels, and else counts them.
MOST_LISTED = 4


def _timeline(health: Health) -> Figure:
    """Draw a row for each finding, with a bar wherever it holds."""
    figure, axes = canvas("Time (s)", "", 1.1 + 0.3 * len(health.findings))
    labels = []
    for row, one in enumerate(health.findings):
        bars = [(start, stop - start) for start, stop in one.spans_s]
        axes.broken_barh(bars, (row - 0.35, 0.7), color=COLOURS[one.action], linewidth=0.5)
        listed = f"channel {', '.join(map(str, one.channels))}"
        many = len(one.channels) > MOST_LISTED
        labels.append(f"{one.kind}, {f'{len(one.channels)} channels' if many else listed}")
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlim=health.span_s, ylim=(len(labels) - 0.4, -0.6))
    axes.grid(False, axis="y")
    actions = dict.fromkeys(one.action for one in health.findings)
    return add_legend(figure, [Patch(color=COLOURS[one], label=one) for one in actions])


def pictures(analysis: Analysis) -> Iterator[html.Picture]:
    """Yield a picture for each capture in which something was found."""
    for capture in analysis.captures:
        if capture.health.findings:
            caption = (
                f"The bars show where each fault lies. {capture.health.share_in_words} of the "
                "samples that were checked are sound, or were corrected."
            )
            title = f"The health of the samples in {capture.path}"
            yield html.picture(title, caption, _timeline(capture.health))
