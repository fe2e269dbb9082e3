"""This module makes the HTML page of an analysis."""

from typing import Any

import numpy as np

from analysis.arrivals.beam_scan import is_panel
from analysis.estimators import LS_BASELINE
from analysis.numerics import RealArray
from testbed.headers import date_in_words
from testbed.report import analysis_text, answer_figures, figures, health, html, maps, overview
from testbed.report.capture_figures import user_direction_deg
from testbed.results import tables
from testbed.results.analysis import Analysis, CaptureResult
from testbed.results.closeup import Example
from testbed.results.curve import Curve
from testbed.results.shortlist import shortlist
from testbed.wording import counted

#: The table of nulls has a column for at most so many angles, so that it fits the page.
LISTED_NULLS = 4


def _curve_caption(analysis: Analysis, curve: Curve, unit: str) -> str:
    own = counted(curve.own, "dwell") if analysis.dwells else f"T = {curve.own}"
    text = " ".join([*curve.worth, ""])
    text += f"At {own}, each curve is the table's figure. "
    if curve.sample is None:
        text += "The other points come from all the frames too."
    else:
        how = "predicted" if analysis.dwells else "seen"
        text += (
            f"Each other point is that figure plus the change {how} "
            f"on a sample of {counted(curve.sample, unit)}, the same ones at every point."
        )
    if not analysis.dwells:
        text += " Bands are 95% intervals."
    if len(curve.points) < len(analysis.estimators):
        text += " Only the leading estimators are drawn. To see others, name them in --estimators."
    return text


def _overview(analysis: Analysis, curve: Curve, unit: str) -> list[html.Picture]:
    """Return the pictures of the whole run. `unit` is the word for what gives one estimate."""
    predicted = [name for name, result in analysis.estimators.items() if result.basis != "measured"]
    caveat = f" These are predicted, since their weights were not loaded: {', '.join(predicted)}."
    caveat = caveat if predicted else ""
    few, every = analysis.leading(), list(analysis.estimators)
    pictures = []
    if set(every) - {one.label for one in shortlist(analysis)}:  # Else the page opens with it.
        caption = (
            "These are the table's throughputs, with whiskers for the 95% intervals. Each frame is "
            f"scored with a back-off that was tuned on the other frames.{caveat}"
        )
        bars = figures.throughput_bars(analysis)
        pictures.append(html.picture("Throughput by estimator", caption, bars))
    return [
        *pictures,
        html.picture(
            "SINR against the number of dwells" if analysis.dwells else "Throughput against T",
            _curve_caption(analysis, curve, unit),
            figures.curves(analysis, curve),
        ),
        html.picture(
            "SINR distributions",
            f"The SINR that each estimator's combiner reached, over all the {unit}s, on samples "
            f"that the estimator had not seen. Further right is better.{caveat}",
            figures.sinr_distributions(analysis, few),
            None if few == every else figures.sinr_distributions(analysis, every),
        ),
    ]


def _directions(analysis: Analysis, example: Example, unit: str) -> html.Picture:
    """Return the first block's beam power: by angle, or as a map on a panel."""
    if not is_panel(example.plan.array):
        return html.picture(
            f"One {unit}: the angular spectrum and the angles found",
            f"This is only the first {unit}, and not an average. One curve is from the snapshots "
            f"that the estimators got, and the other from all that the {unit} holds. Triangles "
            "mark the angles that each estimator found.",
            figures.angular_spectrum(analysis, example),
        )
    both = " The power is the mean of the polarizations." if example.plan.array.polarization else ""
    return html.picture(
        f"One {unit}: a map of the interference",
        f"This is only the first {unit}, and not an average. Darker is stronger.{both} A source "
        "behind the panel shows as its mirror image in front.",
        maps.interference(analysis, example),
    )


def _patterns(
    analysis: Analysis, example: Example, user_deg: RealArray | None, title: str, caption: str
) -> html.Picture:
    """Return the beam patterns: by angle, or as maps on a panel.

    caption: holds `{key}` where it names the part of the figure that gives the SINRs.
    """
    if example.plan.array.polarization:
        caption += (
            " The gain is for an unpolarized wave, so a null on only a ray's own polarization "
            "does not show."
        )
    if is_panel(example.plan.array):
        figure, key = maps.beam_patterns(analysis, example, user_deg), "heading of a map"
        caption += " A null is white."
    else:
        azimuth = None if user_deg is None else user_deg[0]
        figure, key = figures.beam_patterns(analysis, example, azimuth), "legend"
    return html.picture(title, caption.format(key=key), figure)


def _digital(analysis: Analysis, example: Example, curve: Curve) -> dict[str, Any]:
    """Return the template's values for a digital array."""
    user = example.plan.virtual_user
    unit = "window" if user else "block"
    close_up = [
        _directions(analysis, example, unit),
        _patterns(
            analysis,
            example,
            np.array([user.angle_deg, 0.0]) if user else None,
            f"One {unit}: the beam patterns and their nulls",
            f"The {{key}} gives each combiner's SINR in this one {unit}, so its ranking may differ "
            "from the table's, which is over all of them. The rays of one interferer are "
            "coherent, so a combiner can cancel their sum without a null on each.",
        ),
        html.picture(
            f"One {unit}: the eigenvalues",
            f"These are of the sample covariance in the same {unit}. Each one well above the noise "
            "is an interferer, or a departure from the narrowband model.",
            figures.eigenvalues(example),
        ),
    ]
    if any(one.bler is not None for one in analysis.estimators.values()):
        names = list(dict.fromkeys([*figures.leaders(analysis), LS_BASELINE.name]))
        symbols = html.picture(
            "One slot: the constellations after the leading combiners",
            "This is part of the first slot's data, after the best combiner of each kind, and "
            f"after {LS_BASELINE.name}. Tighter clusters are better.",
            figures.constellations(example, names),
        )
        close_up.append(symbols)
    return {"whole_run": _overview(analysis, curve, unit), "close_up": close_up, "nulls": None}


def _weights(example: Example, name: str) -> str:
    """Return an estimator's analog and digital weights as text, in amplitude and phase shift."""
    hybrid_weights = example.score.estimators[name].outcome.combiners.hybrid_weights
    assert hybrid_weights is not None
    digital = hybrid_weights.digital / max(np.abs(hybrid_weights.digital).max(), 1e-300)
    analog = zip(example.plan.header.chain_of, hybrid_weights.analog.conj(), strict=True)
    rows = [*enumerate(analog), *(("digital", pair) for pair in enumerate(digital.conj()))]
    return "element  chain  amplitude  phase shift" + "".join(
        f"\n{n:>7}  {chain:5}  {abs(factor):9.3f}  {np.angle(factor, deg=True) % 360:10.2f}°"
        for n, (chain, factor) in rows
    )


def _hybrid(analysis: Analysis, example: Example, curve: Curve) -> dict[str, Any]:
    """Return the template's values for a hybrid array: its pictures, nulls and weights."""
    leader, scores = figures.leaders(analysis)[0], example.score.estimators
    panel, user_deg = is_panel(example.plan.array), user_direction_deg(example)
    assert user_deg is not None  # On a hybrid array, some beam hears the user best.
    angles = figures.found_deg(example, leader)[:, :LISTED_NULLS]
    nulls = [
        [
            "estimator",
            "SINR in the\nfirst frame",
            "basis",
            *(
                f"computed gain at\n{az:.1f}°" + (f", elevation {el:.1f}°" if panel else "")
                for az, el in angles.T
            ),
        ]
    ]
    for name in analysis.estimators:
        toward_user, *gains = figures.gains_db(example, name, *np.column_stack([user_deg, angles]))
        basis = "measured" if scores[name].outcome.measured else "predicted"
        depths = (f"{gain - toward_user:.1f} dB" for gain in gains)
        nulls.append(
            [
                name,
                figures.sinr_text(example, name),
                tables.basis_word(basis, analysis.emulated),
                *depths,
            ]
        )
    tense = "were" if scores[leader].outcome.measured else "would be"
    patterns = _patterns(
        analysis,
        example,
        user_deg,
        f"One frame: the beam patterns that {tense} loaded",
        "This is only the first frame, and the {key} gives the SINR in it. Each pattern is "
        "computed from the quantized analog weights, their digital stage and the calibration, so "
        "a real null is shallower. The table below gives the gain at each angle found, relative "
        "to the gain toward the user.",
    )
    return {
        "whole_run": _overview(analysis, curve, "frame"),
        "close_up": [patterns],
        "nulls": nulls,
        "weights": (f"The weights of {leader}", _weights(example, leader)),
    }


def _capture_row(capture: CaptureResult) -> tuple[str, ...]:
    known = date_in_words(capture.calibration_created or "none")
    if capture.drift_deg is not None:
        checks = counted(capture.calibration_checks, "check")
        known += f"; {checks}, {capture.drift_deg:.2f}° rms of drift corrected"
    return (
        capture.path,
        date_in_words(capture.created),
        known,
        overview.NOISE_SOURCES[capture.noise_source],
        capture.note,
    )


def render_analysis_page(analysis: Analysis, example: Example, curve: Curve) -> str:
    """Return the whole page as HTML."""
    headings = ("capture", "made", "calibration", "noise power", "note")
    faulty = [one for one in analysis.captures if one.health.findings]
    damaged = [one for one in faulty if not one.health.is_enough]
    if damaged:  # There is no verdict, so the page opens with the reason.
        opening = health.picture(damaged[0], answer_figures.WIDTH)
    else:
        opening = answer_figures.bars(analysis, analysis.comparisons[0].bound_rate)
    return html.render(
        "analysis",
        analysis=analysis,
        header=example.plan.header,
        captures=[headings, *map(_capture_row, analysis.captures)],
        overview=overview,
        opening=opening,
        health=[health.picture(one) for one in faulty if one not in damaged[:1]],
        groups=analysis.groups(),
        leading=analysis.leading(),
        tables=tables,
        text=analysis_text,
        **(_hybrid if analysis.dwells else _digital)(analysis, example, curve),
    )
