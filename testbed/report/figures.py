"""The report's figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.arrays import ComplexArray, RealArray, decibels, power
from analysis.estimators import ANGLE_FINDERS, CONTENDERS
from testbed.report.style import COLOURS, add_legend, canvas, line
from testbed.scoring.details import Details, Example
from testbed.scoring.results import Analysis
from testbed.scoring.tally import SINR_EDGES_DB

ANGLES_DEG = np.linspace(-90, 90, 1441)
ANGLE_LABEL = "Angle from broadside (degrees)"
THROUGHPUT_LABEL = "Throughput (bit/s/Hz)"


def throughput_bars(analysis: Analysis) -> Figure:
    ranked = sorted(analysis.estimators.items(), key=lambda item: item[1].throughput)
    figure, axes = canvas(THROUGHPUT_LABEL, "", 1.1 + 0.27 * len(ranked))
    for name, result in ranked:
        mean = result.throughput
        low, high = result.throughput_ci or (mean, mean)
        errors = [[max(mean - low, 0)], [max(high - mean, 0)]]
        axes.barh(name, mean, color=COLOURS[name], xerr=errors, ecolor="#444444", capsize=3)
        axes.annotate(f"{mean:.2f}", (high, name), (5, 0), textcoords="offset points", va="center")
    if analysis.bound is not None:
        axes.axvline(analysis.bound.rate, **line("bound"))
        axes.legend(loc="lower right", bbox_to_anchor=(0.9, 0), frameon=False)
    axes.margins(x=0.08)
    axes.grid(False, axis="y")
    return figure


def throughput_curve(analysis: Analysis, details: Details) -> Figure:
    figure, axes = canvas("Snapshots T", THROUGHPUT_LABEL)
    for name in analysis.estimators:
        points = details.curve[name]
        means = [point.mean for point in points.values()]
        axes.plot(list(points), means, marker="o", markersize=3.5, **line(name))
        if name in _leaders(analysis):
            spans = [point.interval or (point.mean, point.mean) for point in points.values()]
            low, high = np.reshape(spans, (-1, 2)).T
            axes.fill_between(list(points), low, high, color=COLOURS[name], alpha=0.1, linewidth=0)
    counts = list(details.curve["ls"])
    axes.set_xscale("log", base=2)
    axes.set_xticks(counts, list(map(str, counts)))
    axes.set_ylim(bottom=0)
    return add_legend(figure)


def sinr_distributions(analysis: Analysis) -> Figure:
    figure, axes = canvas("SINR (dB)", "Share of estimates below")
    used = np.flatnonzero(np.sum(list(analysis._sinr_histograms.values()), axis=0))
    shown = slice(used[0], used[-1] + 2)
    for name, counts in analysis._sinr_histograms.items():
        below = (np.cumsum(counts) - counts) / counts.sum()
        axes.plot(SINR_EDGES_DB[shown], below[shown], **line(name))
    return add_legend(figure)


def _leaders(analysis: Analysis) -> list[str]:
    """auto, the best PBCE that finds its own angles, and the best baseline."""
    finders = [name for name in analysis.estimators if name in ANGLE_FINDERS]
    ranked = sorted(finders, key=lambda name: -analysis.estimators[name].throughput)
    return [
        *(name for name in analysis.estimators if name == "auto"),
        *ranked[:1],
        analysis.best_baseline,
    ]


def mark_arrivals(axes: Axes, angles_deg: Sequence[float] | RealArray, label: str) -> None:
    for index, angle in enumerate(angles_deg):
        axes.axvline(angle, color="#c9c9c9", linewidth=1, zorder=1, label=None if index else label)
    axes.set_xlim(-90, 90)
    axes.set_xticks(range(-90, 91, 30))
    axes.grid(False, axis="x")


def angular_spectrum(analysis: Analysis, example: Example) -> Figure:
    figure, axes = canvas(ANGLE_LABEL, "Beam power over noise (dB)", 4.0)
    array, truth = example.plan.array, example.trial.truth
    grid = array.steering(ANGLES_DEG)
    stored, seen = (decibels(part.powers_along(grid)) for part in (example.stored, example.seen))
    axes.plot(ANGLES_DEG, seen, color="#222222", lw=1.2, label=f"T = {example.seen.count}")
    axes.plot(ANGLES_DEG, stored, color="#d55e00", lw=0.9, label=f"T = {example.stored.count}")
    top, bottom = max(seen.max(), stored.max()), max(min(seen.min(), stored.min()), -20)
    finders = [name for name in analysis.estimators if name in CONTENDERS]
    for row, name in enumerate(reversed(finders), start=1):
        found = example.plan.angles_deg(example.scores[name].phase_shifts)
        height = np.full(len(found), top + 0.05 * row * (top - bottom))
        axes.plot(found, height, "v", color=COLOURS[name], markersize=6, label=name)
    mark_arrivals(axes, example.plan.angles_deg(truth.phase_shifts) if truth else [], "true ray")
    axes.set_ylim(bottom=bottom - 1)
    return add_legend(figure)


def beam_patterns(analysis: Analysis, example: Example) -> Figure:
    figure, axes = canvas(ANGLE_LABEL, "Gain (dB below the peak)", 4.0)
    array, truth, leaders = example.plan.array, example.trial.truth, _leaders(analysis)
    for name in dict.fromkeys(leaders):
        score = example.scores[name]
        gains = decibels(power(score.weights.conj() @ array.steering(ANGLES_DEG)))
        label = f"{name}\nSINR {max(decibels(score.sinr), SINR_EDGES_DB[0]):.1f} dB"
        axes.plot(ANGLES_DEG, gains - gains.max(), **line(name, label, 1.2))
    if truth is not None:
        mark_arrivals(axes, example.plan.angles_deg(truth.phase_shifts), "true ray")
    else:
        mark_arrivals(
            axes, example.plan.angles_deg(example.scores[leaders[0]].phase_shifts), "path found"
        )
    if example.plan.user_angle_deg is not None:
        axes.axvline(example.plan.user_angle_deg, color="#009e73", label="virtual user")
    axes.set_ylim(-60, 3)
    return add_legend(figure)


def eigenvalues(example: Example) -> Figure:
    figure, axes = canvas("Index", "Eigenvalue over noise (dB)", 3.0)

    def plot(covariance: ComplexArray, rank: int, marker: str, colour: str, label: str) -> None:
        values = np.linalg.eigvalsh(covariance)[::-1][: min(rank, example.seen.live_elements)]
        levels = decibels(np.maximum(values, 1e-6))
        axes.plot(np.arange(len(values)) + 1, levels, marker, color=colour, label=label, ms=5)

    seen, stored, truth = example.seen, example.stored, example.trial.truth
    plot(seen.covariance, seen.count, "o", "#222222", f"T = {seen.count}")
    plot(stored.covariance, stored.count, "s", "#d55e00", f"T = {stored.count}")
    if truth is not None:
        whitened = truth.covariance / np.outer(seen.noise_rms, seen.noise_rms).clip(max=1e300)
        plot(whitened, seen.elements, "-", "#0072b2", "true")
    axes.axhline(0, color="#555555", linestyle=":", label="noise")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return add_legend(figure)
