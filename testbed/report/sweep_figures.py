"""This module draws the figures of a sweep. Bands are 95% intervals."""

import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.estimators import LS_BASELINE, PRINTED
from testbed.report import html
from testbed.report.style import BOUND_LINE, add_legend, dress, image, lines, restyled
from testbed.results import families
from testbed.results.sweep import Sweep, axis_label, label_of, setting_in_words
from testbed.results.sweep_point import SweepPoint
from testbed.wording import value_in_words

MAX_PANELS = 4
#: Up to so many points each get a tick. More labels would overlap.
MOST_TICKS = 10
ANGLE_CAPTION = (
    "The error is the distance from the strongest ray to the nearest angle found. It is given as a "
    "standard deviation, estimated from the median so that outliers do not dominate. The bound "
    "holds for unbiased estimators that resolve every ray. The estimators here merge rays that lie "
    "close together, and so can fall below it. Use --rays 1 for a fair comparison."
)


@dataclass(frozen=True)
class Metric:
    """A Metric says how one quantity of a sweep is plotted.

    theory: the curves that it is held against, as each one's key in a point and its legend entry.
    """

    title: str
    axis_label: str
    theory: dict[str, str]
    caption: str = ""


_PERFECT = {"optimal_rate": "perfect knowledge"}
_CLOSED_FORMS = {"ls_mse": "LS, closed form", "pbce_mse": "PBCE, closed form"}
_CRAMER_RAO = {"angle_bound_deg": "Cramér-Rao bound"}
METRICS = {
    "bler": Metric("BLER", "Block error rate", {}, "From decoded slots. The line marks 10%."),
    "throughput": Metric("Throughput", "Throughput (bit/s/Hz)", _PERFECT),
    "rate": Metric("Rate", "Achievable rate (bit/s/Hz)", _PERFECT),
    "mse": Metric("MSE", "MSE / interference power²", _CLOSED_FORMS),
    "angle_error_deg": Metric("Angle error", "Angle error (degrees)", _CRAMER_RAO, ANGLE_CAPTION),
}


@dataclass(frozen=True)
class Plot:
    """A Plot is one figure, with the name of its file, its title and its caption."""

    name: str
    title: str
    figure: Figure
    caption: str = ""
    with_all: Figure | None = None  # If `figure` has only the leading estimators.


def _draw(
    axes: Axes, points: Sequence[SweepPoint], styles: dict[str, Any], metric: str, across: str
) -> None:
    """Draw one panel: the metric against the key `across`, with a line for each style."""
    is_number = type(points[0][across]) in (int, float)
    points = sorted(points, key=lambda point: point[across]) if is_number else points
    x: list[Any] = [point[across] if is_number else str(point[across]) for point in points]
    # As in the paper, the interference is held and the noise varied.
    scale = np.array([10 ** (-point["rot_db"] / 5) if metric == "mse" else 1 for point in points])
    for name, line in styles.items():
        figures = [point["estimators"][name] for point in points]
        if all(metric in one for one in figures):
            style = line | {"label": line["label"].removesuffix(PRINTED), "linewidth": 1.2}
            means = scale * [one[metric] for one in figures]
            axes.plot(x, means, marker="o", markersize=2.5, **style)
            low, high = scale * np.array([one[f"{metric}_ci"] for one in figures]).T
            axes.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
            if len(x) == 1:
                axes.vlines(x, low, high, color=style["color"])
    for marker, (key, label) in zip("x+", METRICS[metric].theory.items(), strict=False):
        if all(key in point for point in points):
            expected = scale * [point[key] for point in points]
            axes.plot(x, expected, marker=marker, **restyled(BOUND_LINE, label=label))
    if metric in ("mse", "angle_error_deg"):
        axes.set_yscale("log")
    if metric == "bler":
        axes.axhline(0.1, color="#555555", linewidth=0.8)
    if len(x) <= MOST_TICKS:
        axes.set_xticks(x)
    axes.set_xlabel(axis_label(across))
    dress(axes)


def _panels(count: int, y_label: str, shared: bool = True) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` panels, which are at most MAX_PANELS."""
    rows, columns = (2, 2) if count > 2 else (1, count)
    figure = Figure(figsize=(2.2 + 3.4 * columns, 0.3 + 3.2 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=shared, squeeze=False)
    for axes in grid[:, 0]:
        axes.set_ylabel(y_label)
    for spare in grid.ravel()[count:]:
        spare.remove()
    return figure, list(grid.ravel()[:count])


def _with_legend(figure: Figure) -> Figure:
    """Add one legend for all the panels, and return the figure."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    return add_legend(figure, list(entries.values()))


def _versions(sweep: Sweep) -> dict[str, dict[str, Any]]:
    """Return the lines of each panel, by its title. Printed forms get a panel of their own."""
    styles = lines(sweep.scored.values())
    printed = {name: line for name, line in styles.items() if name.endswith(PRINTED)}
    ours = {name: line for name, line in styles.items() if name not in printed}
    if not printed:
        return {"": ours}
    return {
        "as printed": {name: ours[name] for name in ours.keys() & {LS_BASELINE.name}} | printed,
        "regularized, and the baselines": ours,
    }


def _leading(sweep: Sweep) -> list[str]:
    """Return the estimators that a plot leads with. The paper's figures keep all of theirs."""
    return [one.name for one in sweep.scored.values()] if sweep.settings.paper else sweep.leading()


def _plot(sweep: Sweep, metric: str, across: str, values: Sequence[Mapping[str, Any]]) -> Plot:
    """Plot the metric against one option, with a panel for each of the other options' `values`."""

    def wording(held: Mapping[str, Any]) -> str:
        return " and ".join(setting_in_words(*pair) for pair in held.items())

    versions, shown = _versions(sweep), METRICS[metric]
    panels = [(value, version) for value in values for version in versions]

    def drawn(names: Sequence[str]) -> Figure:
        figure, grid = _panels(len(panels), shown.axis_label)
        for axes, (value, version) in zip(grid, panels, strict=True):
            points = [point for point in sweep.cells if value.items() <= point.items()]
            styles = {name: line for name, line in versions[version].items() if name in names}
            _draw(axes, points, styles, metric, across)
            axes.set_title(", ".join(filter(None, (wording(value), version))), fontsize=10)
        if sweep.condition:
            figure.supxlabel(f"{sweep.condition}.", fontsize=9, color="#555555")
        return _with_legend(figure)

    every = [name for name, one in sweep.cells[0]["estimators"].items() if metric in one]
    few = [name for name in _leading(sweep) if name in every]
    few = few if few and len(every) > families.FEW_CURVES else every
    x_name = label_of(across)[0]
    held = (
        label_of(key)[0] + "_".join(dict.fromkeys(value_in_words(one[key]) for one in values))
        for key in values[0]
    )
    name = re.sub(
        r"[^\w.+-]+", "-", f"{metric.removesuffix('_deg')}-against-{x_name}-at-{'-'.join(held)}"
    )
    if len(values[0]) > 1:  # Two figures may then hold the same values in other pairs.
        name += f"-{zlib.crc32(str(values).encode()):08x}"
    title = f"{shown.title} against {x_name}: {', '.join(map(wording, values))}"
    return Plot(
        name, title, drawn(few), shown.caption, None if len(few) == len(every) else drawn(every)
    )


def _complexity(sweep: Sweep) -> Plot:
    """Plot the paper's operation counts against T, beside the run times at ROT 0 dB."""
    figure, (formulas, measured) = _panels(2, "Operations", shared=False)
    timed = {
        point["snapshots"]: ms
        for point, ms in zip(sweep.cells, sweep.time_ms, strict=True)
        if point["rot_db"] == 0
    }
    elements, paths = sweep.settings.elements, sweep.settings.path_count or 0
    for one, line in zip(sweep.scored.values(), lines(sweep.scored.values()).values(), strict=True):
        if one.operations is not None and not one.name.endswith(PRINTED):
            counts = [one.operations(elements, count, paths) for count in timed]
            formulas.semilogy(list(timed), counts, **line)
            times = [ms[one.name] for ms in timed.values()]
            measured.semilogy(list(timed), times, marker="o", ms=3, **line)
    formulas.set(title="By the paper's formulas", xlabel=axis_label("snapshots"))
    measured.set(
        title="Run time here, at ROT 0 dB", xlabel=axis_label("snapshots"), ylabel="Mean time (ms)"
    )
    dress(formulas)
    dress(measured)
    return Plot("complexity-against-T", "Complexity against T", _with_legend(figure))


@dataclass(frozen=True)
class PlotJob:
    """A PlotJob draws and renders one plot, in any process."""

    draw: Callable[[], Plot]

    def run(self) -> tuple[dict[str, bytes], html.Picture]:
        """Return the files by name, and the report's picture."""
        plot, files = self.draw(), {}
        for name, figure in ((plot.name, plot.figure), (f"{plot.name}-all", plot.with_all)):
            if figure is not None:
                for kind in ("pdf", "png"):
                    files[f"{name}.{kind}"] = image(figure, kind)
                    figure.set_layout_engine("none")  # Laying out takes longer than drawing.
        return files, html.picture(plot.title, plot.caption, plot.figure, plot.with_all)


def plots(sweep: Sweep) -> Iterator[Callable[[], Plot]]:
    """Yield a function to draw each figure, so that workers can share the drawing."""
    if sweep.settings.paper:
        yield partial(_plot, sweep, "mse", "rot_db", [{"snapshots": 2}, {"snapshots": 4}])
        for metric, count in (("rate", 2), ("throughput", 2), ("rate", 5), ("angle_error_deg", 4)):
            yield partial(_plot, sweep, metric, "rot_db", [{"snapshots": count}])
        for rot_db in (-10, 0):
            yield partial(_plot, sweep, "throughput", "snapshots", [{"rot_db": rot_db}])
        yield partial(_complexity, sweep)
        return
    axes: dict[str, Sequence[Any]] = dict(sweep.varied)
    axes |= {key: sorted({point[key] for point in sweep.cells}) for key in ("rot_db", "snapshots")}
    per_figure, views = MAX_PANELS // len(_versions(sweep)), []
    for across in [key for key, values in axes.items() if len(values) > 1] or ["rot_db"]:
        held = {key: values for key, values in axes.items() if key != across}
        views.append(
            (across, [dict(zip(held, one, strict=True)) for one in product(*held.values())])
        )
    figures = sweep.cells[0]["estimators"].values()
    metrics = [metric for metric in METRICS if any(metric in one for one in figures)]
    for index, (across, values) in enumerate(views):
        for metric in metrics[: 1 if index else None]:
            for start in range(0, len(values), per_figure):
                yield partial(_plot, sweep, metric, across, values[start : start + per_figure])
