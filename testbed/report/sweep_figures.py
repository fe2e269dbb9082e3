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
from testbed.report import html, panels
from testbed.report.labels import are_numbers
from testbed.report.paper import fitted
from testbed.report.sizes import PAGE, Size
from testbed.report.style import BOUND_LINE, add_legend, add_note, image, lines, restyled, sheet
from testbed.results import families
from testbed.results.goodput import BLER_TARGET
from testbed.results.sweep import Sweep, label_of, setting_in_words
from testbed.results.sweep_point import SweepPoint
from testbed.wording import value_in_words

MAX_PANELS = 4
BLER_CAPTION = "From decoded slots. The line marks 10%. Under the axis's break, no slot failed."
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
    "bler": Metric("BLER", panels.METRIC_LABELS["bler"], {}, BLER_CAPTION),
    "throughput": Metric("Throughput", panels.METRIC_LABELS["throughput"], _PERFECT),
    "goodput_bps": Metric(
        "Goodput", panels.METRIC_LABELS["goodput_bps"], {}, "From decoded slots."
    ),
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

    @property
    def by_name(self) -> dict[str, Figure]:
        """Return its one or two figures, by the names of their files."""
        fuller = {} if self.with_all is None else {f"{self.name}-all": self.with_all}
        return {self.name: self.figure} | fuller


def _draw(
    axes: Axes,
    points: Sequence[SweepPoint],
    styles: dict[str, Any],
    metric: str,
    across: str,
    floor: float,
) -> None:
    """Draw one panel: the metric against the key `across`, with a line for each style.

    floor: from `panels.floor_of`.
    """
    if are_numbers([point[across] for point in points]):
        points = sorted(points, key=lambda point: point[across])
    x = panels.places(axes, across, [point[across] for point in points])
    # As in the paper, the interference is held and the noise varied.
    scale = np.array([10 ** (-point["rot_db"] / 5) if metric == "mse" else 1 for point in points])
    for name, line in styles.items():
        figures = [point["estimators"][name] for point in points]
        if all(metric in one for one in figures):
            style = line | {"label": line["label"].removesuffix(PRINTED), "linewidth": 1.2}
            rows = [
                panels.with_interval(metric, one[metric], one[f"{metric}_ci"]) for one in figures
            ]
            means, low, high = scale * np.array(rows).clip(floor).T
            axes.plot(x, means, **style)
            axes.fill_between(x, low, high, color=style["color"], alpha=0.08, linewidth=0)
            if len(x) == 1:  # A band needs two points.
                axes.vlines(x, low, high, color=style["color"], linewidth=0.8)
    for marker, (key, label) in zip("x+", METRICS[metric].theory.items(), strict=False):
        if all(key in point for point in points):
            expected = scale * [point[key] for point in points]
            axes.plot(x, expected, marker=marker, **restyled(BOUND_LINE, label=label))
    if metric in ("mse", "angle_error_deg"):
        axes.set_yscale("log")
    if metric == "bler":
        axes.axhline(BLER_TARGET, color="#555555", linewidth=0.8)
        panels.log_bler_axis(axes, "y", floor)


def _panels(count: int, y_label: str, size: Size, shared: bool = True) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` panels, which are at most MAX_PANELS."""
    columns = min(count, 2, size.most_panels)
    rows = -(-count // columns)
    figure = sheet(2.6 + 3.4 * columns, 0.3 + (3.2 if rows <= 2 else 2.6) * rows)
    return figure, panels.grid_of(figure, count, columns, y_label, shared)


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


def _plot(
    sweep: Sweep, metric: str, across: str, values: Sequence[Mapping[str, Any]], size: Size = PAGE
) -> Plot:
    """Plot the metric against one option, with a panel for each of the other options' `values`."""

    def wording(held: Mapping[str, Any]) -> str:
        return " and ".join(setting_in_words(*pair) for pair in held.items())

    versions, shown = _versions(sweep), METRICS[metric]
    parts = [(value, version) for value in values for version in versions]

    def drawn(names: Sequence[str]) -> Figure:
        figure, grid = _panels(len(parts), shown.axis_label, size)
        for axes, (value, version) in zip(grid, parts, strict=True):
            points = [point for point in sweep.cells if value.items() <= point.items()]
            styles = {name: line for name, line in versions[version].items() if name in names}
            _draw(axes, points, styles, metric, across, panels.floor_of(sweep, metric))
            axes.set_title(", ".join(filter(None, (wording(value), version))), fontsize=10)
        add_note(figure, sweep.condition and f"{sweep.condition}.")
        return fitted(add_legend(figure), size)

    every = [name for name, one in sweep.cells[0]["estimators"].items() if metric in one]
    few = [name for name in _leading(sweep) if name in every]
    few = few if few and len(every) > families.FEW_CURVES else every
    x_name = label_of(across)[0]
    held = (
        label_of(key)[0] + "_".join(dict.fromkeys(value_in_words(one[key]) for one in values))
        for key in values[0]
    )
    stem = metric.removesuffix("_deg").removesuffix("_bps")
    name = re.sub(r"[^\w.+-]+", "-", f"{stem}-against-{x_name}-at-{'-'.join(held)}")
    if len(values[0]) > 1:  # Two figures may then hold the same values in other pairs.
        name += f"-{zlib.crc32(str(values).encode()):08x}"
    title = f"{shown.title} against {x_name}: {', '.join(map(wording, values))}"
    return Plot(
        name, title, drawn(few), shown.caption, None if len(few) == len(every) else drawn(every)
    )


def _complexity(sweep: Sweep, size: Size = PAGE) -> Plot:
    """Plot the paper's operation counts against T, beside the run times at ROT 0 dB."""
    figure, (formulas, measured) = _panels(2, "Operations", size, shared=False)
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
            measured.semilogy(list(timed), times, **line)
    for axes in (formulas, measured):
        panels.places(axes, "snapshots", list(timed))
    formulas.set(title="By the paper's formulas")
    measured.set(title="Run time here, at ROT 0 dB", ylabel="Mean time (ms)")
    return Plot("complexity-against-T", "Complexity against T", fitted(add_legend(figure), size))


@dataclass(frozen=True)
class PlotJob:
    """A PlotJob draws and renders one plot, in any process. `size` is that of its files."""

    draw: Callable[..., Plot]
    size: Size = PAGE

    def run(self) -> tuple[dict[str, bytes], html.Picture]:
        """Return the files by name, and the report's picture."""
        plot, files = self.draw(), {}
        for name, figure in (plot if self.size == PAGE else self.draw(self.size)).by_name.items():
            for kind in ("pdf", "png"):
                files[f"{name}.{kind}"] = image(figure, kind)
                figure.set_layout_engine("none")  # Laying out takes longer than drawing.
        return files, html.picture(plot.title, plot.caption, plot.figure, plot.with_all)


def plots(sweep: Sweep) -> Iterator[Callable[..., Plot]]:
    """Yield a function to draw each figure, which may be given a Size. Workers can share them."""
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
