"""This module draws a panel's figures as maps of azimuth against elevation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from analysis.arrivals.beam_scan import directions_deg, steering_pairs
from analysis.numerics import RealArray
from testbed.report import figures, panels
from testbed.report.sizes import PAGE, Size
from testbed.report.style import lines, sheet
from testbed.results.analysis import Analysis
from testbed.results.closeup import Example

#: The azimuths and the elevations of a map's points, which broadcast to (rows, columns).
MAP_DEG = np.linspace(-90, 90, 121), np.linspace(-90, 90, 91)[:, None]
#: A map of power spans at most so much, since under that it shows only sidelobes.
POWER_RANGE_DB = 25
#: It spans at least so much, so that noise alone does not look like a source.
LEAST_RANGE_DB = 10
#: A beam pattern spans so much, which shows its nulls.
GAIN_RANGE_DB = 50
#: Each kind of direction has one mark, which stands out on the maps' greys.
MARKS: dict[str, dict[str, Any]] = {
    "true ray": {"marker": "+", "ms": 8, "mec": "#d55e00"},
    "path found": {"marker": "v", "ms": 7, "mec": "#0072b2"},
    "arrival": {"marker": "o", "ms": 11, "mec": "#009e73"},
    "user": {"marker": "s", "ms": 9, "mec": "#009e73"},
}


def _maps(
    levels_db: Mapping[str, RealArray], label: str, limits_db: tuple[float, float], size: Size
) -> tuple[Figure, list[Axes]]:
    """Draw each of the levels at `MAP_DEG` under its title, with one labelled scale for all."""
    columns = 2 if len(levels_db) in (1, 2, 4) else 3
    columns = min(columns, panels.most_columns(len(levels_db), size))
    rows = -(-len(levels_db) // columns)
    figure = sheet(8.6, 0.7 + 6.9 / max(columns, 2) * rows)
    for place, (title, levels) in enumerate(levels_db.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        image = axes.imshow(
            levels.reshape(np.broadcast(*MAP_DEG).shape),
            "Greys",
            origin="lower",
            extent=(-90.75, 90.75, -91, 91),  # Half a step beyond the outer points.
            aspect="auto",
            interpolation="bilinear",
            clim=limits_db,
            alpha=0.75,  # Marks stay visible on the peaks.
        )
        axes.set_title(title, fontsize=10)
        ticks = range(-90, 91, 30 if columns <= min(size.most_panels, 2) else 45)
        axes.set(xlim=(-90, 90), ylim=(-90, 90), xticks=ticks, yticks=ticks)
        axes.set_xlabel("Azimuth (degrees)" if place > len(levels_db) - columns else "")
        axes.set_ylabel("Elevation (degrees)" if (place - 1) % columns == 0 else "")
    every = figure.axes
    figure.colorbar(image, ax=every, label=label, aspect=20 * rows)
    return figure, every


def _mark(axes: Axes, directions: RealArray, kind: str, **changes: Any) -> None:
    """Mark (2, any) azimuths and elevations."""
    if directions.size:
        style: dict[str, Any] = {"label": kind} | MARKS[kind] | changes
        rim = withStroke(linewidth=3, foreground="white")  # In grey print, only this sets it off.
        axes.plot(*directions, ls="", mfc="none", mew=1.4, path_effects=[rim], **style)


def _true_deg(example: Example) -> RealArray:
    truth = example.reception.truth
    return directions_deg(example.plan.array, truth.phase_shifts) if truth else np.empty((2, 0))


def _with_key(figure: Figure) -> Figure:
    """Name each mark once under the maps, and return the figure."""
    marks = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    if marks:
        figure.legend(
            marks.values(), marks, loc="outside lower center", ncols=4, frameon=False, fontsize=9
        )
    return figure


def interference(analysis: Analysis, example: Example, size: Size = PAGE) -> Figure:
    """Draw the first block's beam power, with the true rays and the directions that were found."""
    pairs = steering_pairs(example.plan.array, *MAP_DEG)
    titles = "The estimators' snapshots", "All the snapshots"
    levels = {
        f"{title}, T = {block.count}": figures.levels_db(block, pairs)
        for title, (block, _) in zip(titles, figures.first_blocks(example), strict=True)
    }
    top = max(LEAST_RANGE_DB, *(float(one.max()) for one in levels.values()))
    figure, (few, every) = _maps(
        levels, "Beam power over noise (dB)", (max(top - POWER_RANGE_DB, 0), top), size
    )
    finders = [
        name
        for name in figures.leaders(analysis)
        if analysis.scored[name].finds_angles and figures.found_deg(example, name).size
    ]
    for name in finders[:1]:
        label = f"found by {lines(analysis.scored.values())[name]['label']}"
        _mark(few, figures.found_deg(example, name), "path found", label=label)
    arrivals = [
        (one.azimuth_deg, one.elevation_deg)
        for one in analysis.captures[0].arrivals
        if one.elevation_deg is not None
    ]
    _mark(every, np.transpose(arrivals), "arrival", label="arrival in the whole capture")
    for axes in (few, every):
        _mark(axes, _true_deg(example), "true ray")
    return _with_key(figure)


def beam_patterns(
    analysis: Analysis, example: Example, user_deg: RealArray | None, size: Size = PAGE
) -> Figure:
    """Draw the beam patterns of the leading estimators in the first block, each under its peak.

    user_deg: the user's azimuth and elevation, if it has one direction.
    """
    names, styles, levels = figures.leaders(analysis), lines(analysis.scored.values()), {}
    for name in names:
        gains = figures.gains_db(example, name, *MAP_DEG)
        title = f"{styles[name]['label']}: SINR {figures.sinr_text(example, name)}"
        levels[title] = gains - gains.max()
    figure, every = _maps(levels, "Gain (dB relative to the peak)", (-GAIN_RANGE_DB, 0), size)
    for axes, name in zip(every, names, strict=True):
        if _true_deg(example).size:
            _mark(axes, _true_deg(example), "true ray")
        else:
            _mark(axes, figures.found_deg(example, name), "path found")
        if user_deg is not None:
            _mark(axes, user_deg[:, None], "user")
    return _with_key(figure)
