"""This module draws the figures of an analysis, some of which a live run has too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from analysis.arrivals.beam_scan import beam_powers, directions_deg, steering_pairs
from analysis.dsp.observation import Observation
from analysis.numerics import ComplexArray, RealArray, decibels, power
from testbed.report import panels
from testbed.report.sizes import PAGE, Size
from testbed.report.style import (
    BOUND_LINE,
    add_legend,
    canvas,
    dress,
    lines,
    restyled,
    sheet,
    sparsely_marked,
)
from testbed.results.analysis import Analysis
from testbed.results.closeup import Example
from testbed.results.curve import Curve
from testbed.results.result import Result
from testbed.results.tally import SINR_EDGES_DB, SINR_FLOOR_DB

ANGLES_DEG = np.linspace(-90, 90, 1441)
#: A beam pattern has a marker at every so many of those angles, which is every 20 degrees.
MARKER_STEP = 160
ANGLE_LABEL = "Angle from broadside (degrees)"
THROUGHPUT_LABEL = panels.METRIC_LABELS["throughput"]


def _ranking(result: Result, metric: str) -> tuple[Figure, Axes, dict[str, RealArray]]:
    """Return a figure with a row for each estimator, the best on top, and what each row shows.

    That is the estimator's value of the metric, and the two ends of its 95% interval.
    """
    rows = {
        name: panels.with_interval(metric, value, getattr(one, f"{metric}_ci"))
        for name, one in result.comparisons[0].estimators.items()
        if (value := getattr(one, metric)) is not None
    }
    ranked = sorted(rows, key=lambda name: rows[name][0], reverse=metric == "bler")
    figure, axes = canvas(panels.METRIC_LABELS[metric], "", 1.1 + 0.27 * len(ranked))
    axes.set_yticks(range(len(ranked)), map(panels.tick_label, ranked))
    axes.set_ylim(-0.7, len(ranked) - 0.3)
    axes.grid(False, axis="y")
    return figure, axes, {name: rows[name] for name in ranked}


def throughput_bars(result: Result, metric: str = "throughput") -> Figure:
    """Draw each estimator's throughput or goodput as a bar, with whiskers for its 95% interval."""
    (figure, axes, rows), styles = _ranking(result, metric), lines(result.scored.values())
    for row, (name, (mean, low, high)) in enumerate(rows.items()):
        errors = panels.whiskers(mean, low, high)[:, None]
        axes.barh(row, mean, color=styles[name]["color"], alpha=0.6, xerr=errors, capsize=3)
        text = axes.annotate(f"{mean:.2f}", (high, row), (5, 0), textcoords="offset points")
        text.set(va="center", bbox={"color": "white", "pad": 0})  # The bound may pass behind it.
    axes.margins(x=0.15)
    bound = result.comparisons[0].bound_rate
    if metric != "throughput" or bound is None:
        return figure
    axes.axvline(bound, **BOUND_LINE)
    return add_legend(figure)


def blers(result: Result) -> Figure:
    """Draw each estimator's BLER on a log axis, with whiskers for its 95% interval."""
    (figure, axes, rows), styles = _ranking(result, "bler"), lines(result.scored.values())
    floor = panels.floor_of(result, "bler")
    for row, (name, values) in enumerate(rows.items()):
        mean, low, high = values.clip(floor)[:, None]
        style = restyled(styles[name], linestyle="", elinewidth=0.8, capsize=3)
        axes.errorbar(mean, [row], xerr=panels.whiskers(mean, low, high), **style)
    panels.log_bler_axis(axes, "x", floor)
    return figure


def curves(analysis: Analysis, curve: Curve) -> Figure:
    """Draw the throughput against T; or, on a hybrid array, the SINR against the dwells."""
    if analysis.dwells:
        figure, axes = canvas("Probing dwells", "SINR (dB)")
    else:
        figure, axes = canvas("Snapshots T", THROUGHPUT_LABEL)
    counts, styles = list(next(iter(curve.points.values()))), lines(analysis.scored.values())
    for name, points in curve.points.items():
        values, low, high = np.array([(p.value, p.low, p.high) for p in points.values()]).T
        axes.plot(counts, values, **styles[name])
        axes.fill_between(counts, low, high, color=styles[name]["color"], alpha=0.08, lw=0)
    axes.axvline(curve.own, color="#999999", linewidth=1, zorder=1, label="as in the table")
    axes.set_xscale("log", base=2)
    axes.set_xticks(counts, list(map(str, counts)))
    axes.minorticks_off()
    axes.set_ylim(bottom=None if analysis.dwells else 0)
    return add_legend(figure)


def sinr_distributions(analysis: Analysis, names: Sequence[str]) -> Figure:
    """Draw the cumulative distribution of the SINR, for those estimators and the bound."""
    figure, axes = canvas("SINR (dB)", "Share of blocks with a lower SINR")
    histograms = {n: h for n, h in analysis.sinr_histograms.items() if n in (*names, "bound")}
    used = np.flatnonzero(np.sum(list(histograms.values()), axis=0))
    shown, styles = slice(used[0], used[-1] + 2), lines(analysis.scored.values())
    for index, (name, counts) in enumerate(histograms.items()):
        below = (np.cumsum(counts) - counts) / counts.sum()
        style = sparsely_marked(styles.get(name, BOUND_LINE), index)
        axes.plot(SINR_EDGES_DB[shown], below[shown], **style)
    return add_legend(figure)


def leaders(analysis: Analysis) -> list[str]:
    """Return the best of each kind and all of the user's own, and last the best baseline.

    An estimator that is told the true angles is left out.
    """
    ranked = sorted(analysis.estimators, key=lambda name: -analysis.estimators[name].throughput)
    best: dict[object, str] = {("baseline", False): analysis.best_baseline}
    for one in (analysis.scored[name] for name in ranked):
        if not one.needs_truth:
            best.setdefault(
                one.name if one.family == "user" else (one.family, one.needs_neighbours), one.name
            )
    return [*list(best.values())[1:], analysis.best_baseline]


def found_deg(example: Example, name: str) -> RealArray:
    """Return the (2, paths) azimuths and elevations that an estimator found in the first block."""
    return directions_deg(example.plan.array, example.score.estimators[name].phase_shifts[0])


def mark_arrivals(axes: Axes, angles_deg: Sequence[float] | RealArray, label: str) -> None:
    """Draw a vertical line at each angle, on an axis from -90 to 90 degrees."""
    for index, angle in enumerate(angles_deg):
        axes.axvline(angle, color="#c9c9c9", linewidth=1, zorder=1, label=None if index else label)
    axes.set_xlim(-90, 90)
    axes.set_xticks(range(-90, 91, 30))
    axes.grid(False, axis="x")


def first_blocks(example: Example) -> list[tuple[Observation, dict[str, Any]]]:
    """Return the first block with T snapshots and with all of them, each with its line's style."""
    longer = example.plan.with_options(snapshots=example.plan.most_snapshots).options
    slots = example.reception.slot(example.plan.options), example.longer.slot(longer)
    return [
        (slot.blocks[0], {"color": colour, "label": f"T = {slot.blocks[0].count}"})
        for slot, colour in zip(slots, ("#222222", "#e8853d"), strict=True)  # Apart in grey too.
    ]


def levels_db(block: Observation, pairs: ComplexArray) -> RealArray:
    """Return a block's beam power over the noise, as the mean of the live polarizations.

    pairs: from `steering_pairs`. The shape is (directions,).
    """
    whitened = block.element_gains[:, None, None] * pairs
    return np.asarray(decibels(beam_powers(whitened, block.covariance, np.ones(block.elements))))


def angular_spectrum(analysis: Analysis, example: Example) -> Figure:
    """Draw the first block's beam power by angle, with the angles that each estimator found."""
    figure, axes = canvas(ANGLE_LABEL, "Beam power over noise (dB)", 4.0)
    pairs, truth = steering_pairs(example.plan.array, ANGLES_DEG), example.reception.truth
    for block, style in first_blocks(example):
        axes.plot(ANGLES_DEG, levels_db(block, pairs), lw=1.1, **style)
    bottom, top = np.clip(axes.get_ylim(), -20, None)
    finders = [name for name in analysis.leading() if analysis.scored[name].finds_angles]
    for row, name in enumerate(reversed(finders)):
        found, style = found_deg(example, name)[0], lines(analysis.scored.values())[name]
        height = np.full(len(found), top + 0.05 * row * (top - bottom))
        axes.plot(found, height, **restyled(style, linestyle=""))
    mark_arrivals(axes, example.plan.angles_deg(truth.phase_shifts) if truth else [], "true ray")
    axes.set_ylim(bottom=bottom)
    return add_legend(figure)


def gains_db(
    example: Example, name: str, azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0
) -> RealArray:
    """Return the gain of an estimator's combiner toward each direction, in the first block.

    It is 20 log10 abs(wᴴa), with w the weights and a the steering vector. With two polarizations
    it is the mean of their powers, which is the gain for an unpolarized wave.
    """
    weights = example.score.estimators[name].outcome.combiners.weights[0]
    pairs = steering_pairs(example.plan.array, azimuths_deg, elevations_deg)
    return np.asarray(decibels(power(np.tensordot(weights.conj(), pairs, 1)).mean(axis=1)))


def sinr_text(example: Example, name: str) -> str:
    """Return an estimator's SINR in the first block, as text."""
    sinr = example.score.estimators[name].outcome.sinrs[0]
    return f"{max(decibels(sinr), SINR_FLOOR_DB):.1f} dB"


def beam_patterns(analysis: Analysis, example: Example, user_deg: float | None) -> Figure:
    """Draw the beam patterns of the leading estimators, in the first block."""
    over = "relative to the user's direction" if analysis.dwells else "relative to the peak"
    (figure, axes), truth = canvas(ANGLE_LABEL, f"Gain (dB {over})", 4.0), example.reception.truth
    for index, name in enumerate(analysis.leading()):
        gains, style = gains_db(example, name, ANGLES_DEG), lines(analysis.scored.values())[name]
        gains -= gains_db(example, name, [user_deg or 0.0]) if analysis.dwells else gains.max()
        label = f"{style['label']}\nSINR {sinr_text(example, name)}"
        every = (MARKER_STEP * index // 7 % MARKER_STEP, MARKER_STEP)  # Staggered.
        axes.plot(ANGLES_DEG, gains, **restyled(style, label=label, linewidth=1.2, markevery=every))
    if truth is not None:
        mark_arrivals(axes, example.plan.angles_deg(truth.phase_shifts), "true ray")
    else:
        mark_arrivals(axes, found_deg(example, leaders(analysis)[0])[0], "path found")
    if user_deg is not None:
        axes.axvline(user_deg, color="#009e73", linewidth=1, label="user")
    axes.set_ylim(-60, min(axes.get_ylim()[1], 20))
    return add_legend(figure)


def constellations(example: Example, names: Sequence[str], size: Size = PAGE) -> Figure:
    """Draw each of those combiners' output, scaled so that the symbols sent have unit power."""
    columns = min(len(names), max(size.most_panels, 2))  # They are square, so two fit a column.
    rows = -(-len(names) // columns)
    figure = sheet(8.6, 3.1 * rows)
    for place, name in enumerate(names, start=1):
        decoding, axes = (
            example.score.estimators[name].outcome.decoding,
            figure.add_subplot(rows, columns, place),
        )
        assert decoding is not None
        axes.plot(
            decoding.symbols.real,
            decoding.symbols.imag,
            ".",
            ms=1.5,
            color="#0072b2",
            rasterized=True,
        )
        axes.set_title(f"{name}: CRC {'passes' if decoding.passed else 'fails'}", fontsize=10)
        axes.set(
            xlim=(-1.8, 1.8),
            ylim=(-1.8, 1.8),
            xlabel="In-phase",
            aspect="equal",
        )
        axes.set(xticks=(-1, 0, 1), yticks=(-1, 0, 1))
        axes.set_ylabel("" if (place - 1) % columns else "Quadrature")
        dress(axes)
    return figure


def eigenvalues(example: Example) -> Figure:
    """Draw the eigenvalues of the first block's sample covariance, and any true ones."""
    figure, axes = canvas("Eigenvalue number, from the largest", "Eigenvalue over noise (dB)", 3.0)
    seen, truth = first_blocks(example), example.reception.truth
    drawn = [(one.covariance, one.count, "os"[n], style) for n, (one, style) in enumerate(seen)]
    if truth is not None:
        true_style = {"color": "#0072b2", "label": "true"}
        drawn.append((truth.covariances[0], len(truth.covariances[0]), "-", true_style))
    for covariance, rank, marker, style in drawn:
        values = np.linalg.eigvalsh(covariance)[::-1][: min(rank, seen[0][0].live_elements)]
        axes.plot(np.arange(len(values)) + 1, decibels(values.clip(1e-6)), marker, ms=5, **style)
    axes.axhline(0, color="#555555", linestyle=":", label="noise")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return add_legend(figure)
