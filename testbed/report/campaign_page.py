"""This module makes a campaign's files: its JSON, its CSV, its figures and its page."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.config.campaign import LABEL, in_words
from testbed.report import campaign_text, html
from testbed.report.style import add_legend, dress, image, lines
from testbed.results.campaign import Campaign
from testbed.wording import value_in_words

PANELS_IN_A_ROW, MOST_PANELS = 3, 12
#: Up to so many points each get a tick. More labels would overlap.
MOST_TICKS = 10
METRICS = {"throughput": "Throughput (bit/s/Hz)", "bler": "Block error rate"}
ROT_LABEL = "ROT found in the capture (dB)"
Point = Mapping[str, Any]


def _places(axes: Axes, points: Sequence[Point], key: str | None) -> list[float]:
    """Label the x axis, and return each point's x, which is its ROT if there is no key.

    Values that are words or lists stand in the order given.
    """
    values = [point["rot_db"] if key is None else point["settings"][key] for point in points]
    axes.set_xlabel(ROT_LABEL if key is None else key)
    if all(type(value) in (int, float) for value in values):
        if key is not None and len(values) <= MOST_TICKS:
            axes.set_xticks(values)
        return values
    words = list(dict.fromkeys(map(value_in_words, values)))
    axes.set_xticks(range(len(words)), [word[:30] for word in words], rotation=20, ha="right")
    return [words.index(value_in_words(value)) for value in values]


def _draw(
    axes: Axes, campaign: Campaign, points: Sequence[Point], metric: str, key: str | None
) -> None:
    """Draw one panel: the leading estimators' metric against the key, or against the ROT."""
    placed = sorted(zip(_places(axes, points, key), points, strict=True), key=lambda pair: pair[0])
    for name in campaign.leading():
        rows = [
            (x, one[metric], *(one[f"{metric}_ci"] or [one[metric]] * 2))
            for x, point in placed
            if metric in (one := point["estimators"].get(name, {}))
        ]
        if rows:
            x, means, low, high = np.array(rows).T
            errors = np.maximum([means - low, high - means], 0)
            style = lines(campaign.scored.values())[name]
            axes.errorbar(x, means, errors, marker="o", ms=4, capsize=3, elinewidth=0.8, **style)
    dress(axes)


def _figure(campaign: Campaign, points: Sequence[Point], metric: str, key: str | None) -> Figure:
    """Draw a panel for each value of the settings other than the last, which changes fastest."""
    panels: dict[str, list[Point]] = {}
    for point in points:
        panels.setdefault(in_words(dict([*point["settings"].items()][:-1])), []).append(point)
    if len(panels) > MOST_PANELS or len(panels) == len(points):
        panels = {"": list(points)}
    rows, columns = -(-len(panels) // PANELS_IN_A_ROW), min(len(panels), PANELS_IN_A_ROW)
    figure = Figure(figsize=(max(8.0, 2 + 3.2 * columns), 3.8 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes, (title, own) in zip(grid.ravel(), panels.items(), strict=False):
        _draw(axes, campaign, own, metric, key)
        axes.set_title(title, fontsize=10)
    for axes in grid[:, 0]:
        axes.set_ylabel(METRICS[metric])
    for spare in grid.ravel()[len(panels) :]:
        spare.remove()
    grid[0, 0].set_ylim(bottom=0)
    if any(point["emulated"] for point in points):
        figure.suptitle("Emulated, not from a real radio", fontsize=9, color="#555555")
    return add_legend(figure, grid[0, 0].get_legend_handles_labels()[0])


def _plots(campaign: Campaign) -> Iterator[tuple[str, str, Figure]]:
    """Yield each figure's file name and title, and the figure."""
    finished, key = campaign.finished, [*campaign.points[0]["settings"]][-1]
    with_rot = [point for point in finished if point["rot_db"] is not None]
    for metric, label in METRICS.items():
        if not any(metric in one for point in finished for one in point["estimators"].values()):
            continue
        title, setting = label.partition(" (")[0], "each point" if key == LABEL else key
        name = f"{metric}-against-{re.sub(r'[^A-Za-z0-9_.]', '_', key)[:80]}"
        yield name, f"{title} against {setting}", _figure(campaign, finished, metric, key)
        if with_rot:
            figure = _figure(campaign, with_rot, metric, None)
            yield f"{metric}-against-ROT", f"{title} against the ROT", figure


def campaign_files(campaign: Campaign) -> Iterator[tuple[str, bytes]]:
    """Yield each file's name in the campaign's folder, and its content. The page comes last."""
    yield "campaign.json", json.dumps(campaign.to_json(), indent=1).encode()
    yield "campaign.csv", campaign.to_csv().encode(errors="replace")
    pictures = []
    for name, title, figure in _plots(campaign):
        yield f"figures/{name}.pdf", image(figure, "pdf")
        pictures.append(html.picture(title, "Whiskers are 95% intervals.", figure))
    finished = campaign.finished
    page = html.render(
        "campaign",
        campaign=campaign,
        campaign_text=campaign_text,
        figures=pictures,
        warnings=list(dict.fromkeys(text for point in finished for text in point["warnings"])),
        in_words=in_words,
    )
    yield "report.html", page.encode(errors="replace")
