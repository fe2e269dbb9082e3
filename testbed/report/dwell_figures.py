"""The report's figures for a hybrid array."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from analysis.arrays import RealArray, decibels, power
from analysis.estimators import CONTENDERS
from testbed.report import figures, html
from testbed.report.figures import ANGLE_LABEL, ANGLES_DEG, mark_arrivals
from testbed.report.style import add_legend, canvas, line
from testbed.scoring.details import Details, Example
from testbed.scoring.results import Analysis
from testbed.scoring.tally import SINR_EDGES_DB

LISTED_NULLS = 4


def _leader(analysis: Analysis) -> str:
    real = [name for name in analysis.estimators if name != "pbce-id"] or ["pbce-id"]
    return max(real, key=lambda name: analysis.estimators[name].sinr_db)


def _user_angle_deg(example: Example) -> float:
    steering = example.plan.array.steering(ANGLES_DEG)
    return float(ANGLES_DEG[power(example.trial.user_channel.conj() @ steering).argmax()])


def _found_deg(example: Example) -> tuple[float, ...]:
    found = [score.phase_shifts for name, score in example.scores.items() if name in CONTENDERS]
    return example.plan.angles_deg(found[0]) if found else ()


def _gains_db(example: Example, name: str, angles_deg: RealArray) -> RealArray:
    """Over the gain toward the user."""
    steering = example.plan.array.steering([_user_angle_deg(example), *angles_deg])
    gains = decibels(power(example.scores[name].weights.conj() @ steering))
    return np.asarray(gains[1:] - gains[0])


def beam_patterns(analysis: Analysis, example: Example) -> Figure:
    figure, axes = canvas(ANGLE_LABEL, "Gain (dB over that toward the user)", 4.2)
    for name in analysis.estimators:
        width = 2.0 if name == _leader(analysis) else 1.0
        axes.plot(ANGLES_DEG, _gains_db(example, name, ANGLES_DEG), **line(name, name, width))
    if truth := example.trial.truth:
        mark_arrivals(axes, example.plan.angles_deg(truth.phase_shifts), "true ray")
    else:
        mark_arrivals(axes, _found_deg(example), "path found")
    axes.axvline(_user_angle_deg(example), color="#009e73", linewidth=1, label="user")
    axes.set_ylim(-60, min(axes.get_ylim()[1], 20))
    return add_legend(figure)


def _nulls(analysis: Analysis, example: Example) -> list[tuple[str, ...]]:
    angles = np.array(_found_deg(example)[:LISTED_NULLS])
    rows = [
        (
            "estimator",
            "SINR in this frame",
            "",
            *(f"computed gain at {angle:.1f}°" for angle in angles),
        )
    ]
    for name in analysis.estimators:
        score = example.scores[name]
        sinr = f"{max(decibels(score.sinr), SINR_EDGES_DB[0]):.1f} dB"
        depths = (f"{gain:.1f} dB" for gain in _gains_db(example, name, angles))
        rows.append((name, sinr, "measured" if score.measured else "predicted", *depths))
    return rows


def _weights(example: Example, name: str) -> str:
    loading, lines = example.scores[name].loading, ["element  chain  amplitude  phase shift"]
    if loading is None:
        return ""
    pairs = zip(example.plan.header.chain_of, loading.analog.conj(), strict=True)
    lines += [
        f"{n:7}  {chain:5}  {abs(factor):9.3f}  {np.angle(factor, deg=True) % 360:10.2f}°"
        for n, (chain, factor) in enumerate(pairs)
    ]
    digital = loading.digital.conj() / max(np.abs(loading.digital).max(), 1e-300)
    lines += [
        f"digital  {chain:5}  {abs(factor):9.3f}  {np.angle(factor, deg=True) % 360:10.2f}°"
        for chain, factor in enumerate(digital)
    ]
    return html.folded(f"The weights of {name}", "\n".join(lines))


def sinr_curve(analysis: Analysis, details: Details) -> Figure:
    figure, axes = canvas("Probing dwells", "Predicted SINR (dB)")
    for name in analysis.estimators:
        points = details.sinr_curve[name]
        axes.plot(list(points), list(points.values()), marker="o", markersize=3.5, **line(name))
    counts = list(details.sinr_curve["ls"])
    axes.set_xscale("log", base=2)
    axes.set_xticks(counts, list(map(str, counts)))
    axes.minorticks_off()
    return add_legend(figure)


def sections(analysis: Analysis, details: Details) -> Iterator[str]:
    example, leader = details.example, _leader(analysis)
    loaded = example.scores[leader].measured
    guessed = [name for name, result in analysis.estimators.items() if result.basis != "measured"]
    caveat = f" Predicted, not measured: {', '.join(guessed)}." * bool(guessed)
    yield html.figure(
        "The beam patterns that were loaded"
        if loaded
        else "The beam patterns that would be loaded",
        "The first frame's quantized analog weights with their digital stage. The patterns are "
        "computed from those weights and the calibration, so a real null is shallower. The table "
        "gives them at the angles found.",
        beam_patterns(analysis, example),
    )
    yield html.table(_nulls(analysis, example), "numbers")
    yield _weights(example, leader)
    yield html.figure(
        "Throughput by estimator",
        f"Outages deliver nothing. Whiskers are 95% intervals.{caveat}",
        figures.throughput_bars(analysis),
    )
    yield html.figure(
        "SINR distributions",
        f"Over the frames. Further right is better.{caveat}",
        figures.sinr_distributions(analysis),
    )
    yield html.figure(
        "SINR against the number of dwells",
        f"Predicted, not measured: each estimator on the first few dwells of "
        f"{details.curve_trials} frames.",
        sinr_curve(analysis, details),
    )
