"""This module gives an analysis in words and as its main table, for the terminal and the page."""

from collections.abc import Collection

from analysis.estimators import LS_BASELINE
from testbed.results import tables
from testbed.results.analysis import Analysis, CaptureResult
from testbed.results.tables import THROUGHPUT_LEGEND, Rows, basis_legend, short
from testbed.wording import counted


def lesser(analysis: Analysis) -> list[str]:
    """Return the estimators that a short table leaves out.

    It keeps the best of each kind, and the paper's own pair.

    A table is shortened only if it holds the pooled estimators too, and the user did not name them.
    """
    if analysis.named or analysis.best_pooled_baseline is None:
        return []
    best: dict[object, str] = {}
    for name in sorted(analysis.estimators, key=lambda name: -analysis.estimators[name].throughput):
        one = analysis.scored[name]
        best.setdefault((one.family, one.needs_neighbours, one.needs_truth), name)
    pair = LS_BASELINE.name, next((n for n, one in analysis.scored.items() if one.projects), None)
    return [name for name in analysis.estimators if name not in (*best.values(), *pair)]


def also_scored(analysis: Analysis) -> str:
    """Return a sentence with the throughputs that a short table leaves out, if there are any."""
    listed = (f"{name} {analysis.estimators[name].throughput:.2f}" for name in lesser(analysis))
    return f"Also scored, in bit/s/Hz: {', '.join(listed)}." if lesser(analysis) else ""


def _ratio_to(rival: str) -> tables.Column:
    """Return the column of ratios to one baseline, for the estimators that see as much as it."""
    return tables.Column(
        "ratio to\n" + rival.replace("-", "-\n"),
        lambda one: short(one.ratio_to_best_baseline) if one.best_baseline == rival else "",
    )


def rows(analysis: Analysis, without: Collection[str] = ()) -> Rows:
    """Return the main table. Each family's title is a row of one entry. The bound comes last."""
    rivals = {one.best_baseline for one in analysis.estimators.values() if one.best_baseline}
    in_order = sorted(rivals - {LS_BASELINE.name}, key=lambda n: (n != analysis.best_baseline, n))
    columns = [*tables.MAIN_COLUMNS, *map(_ratio_to, in_order), tables.TIME]
    if analysis.dwells:  # The MSE says little of a hybrid array's nulls.
        columns.append(tables.basis_column(analysis.emulated))
    elif analysis.bound:
        columns.append(tables.MSE)
    rows = tables.by_estimator(analysis, (), columns)
    for group in analysis.groups(without):
        rows.append((f"{group.title}:",))
        rows += tables.by_estimator(analysis, (one.name for one in group.members), columns)[1:]
    if analysis.bound is None:
        return rows
    rate = f"{analysis.bound.rate:.2f}"
    bound = ("bound", f"{analysis.bound.sinr_db:.1f}", rate, "", rate + " " * 6)
    return [*rows, ("Ideal:",), bound + ("",) * (len(rows[0]) - len(bound))]


def setting(analysis: Analysis) -> str:
    """Say what was analyzed, in a sentence or two."""
    users = [capture.virtual_user for capture in analysis.captures if capture.virtual_user]
    source = "windows" if users else f"blocks in {counted(analysis.frames, 'frame')}"
    if analysis.dwells:
        source = f"frames of {counted(analysis.dwells, 'probing dwell')}"
    text = (
        f"The analysis covers {analysis.estimates} {source}, with T = "
        f"{counted(analysis.snapshots, 'snapshot')} in each{' dwell' if analysis.dwells else ''}"
    )
    if analysis.paths:
        text += f". The interference is taken to have {counted(analysis.paths, 'path')}"
    elif analysis.mean_paths:
        text += f". On average, {analysis.mean_paths:.1f} interference paths were found"
    if not users:
        return f"{text}."
    angles = {user.angle_deg for user in users}
    place = f"at {angles.pop():g}°" if len(angles) == 1 else "30° off each strongest arrival"
    return f"{text}. The user is virtual: {place}, with an SNR of {users[0].snr_db:g} dB."


def arrivals(capture: CaptureResult) -> str:
    """Say where the interference comes from, or why that cannot be said."""
    listed = "; ".join(
        f"{one.azimuth_deg:z.1f}°"
        + ("" if one.elevation_deg is None else f", elevation {one.elevation_deg:z.1f}°")
        + f" ({one.level_db:z.1f} dB)"
        for one in capture.arrivals
    )
    found = f"Arrivals, each with its level over one element's noise: {listed}." if listed else ""
    return f"{found} {capture.arrivals_note}".strip()


def legend(analysis: Analysis) -> str:
    """Return the text that explains the main table."""
    text = (
        f"{THROUGHPUT_LEGEND} ± gives the wider side of its 95% interval. The time is for one "
        f"estimate. The ratios are of throughputs. The best baseline is {analysis.best_baseline}"
    )
    pooled = analysis.best_pooled_baseline
    text += f", or {pooled} for the estimators that pool the blocks." if pooled else "."
    if analysis.dwells:
        text += basis_legend((one.basis for one in analysis.estimators.values()), analysis.emulated)
        if analysis.bound is not None:
            text += " The bound is what the best quantized weights would reach."
    elif analysis.bound is not None:
        text += (
            " MSE is the covariance's mean square error, over the noise power squared. The bound "
            "is what a receiver would reach if it knew the true covariance and channel."
        )
    told = (name for name in analysis.estimators if analysis.scored[name].needs_truth)
    text += "".join(f" {name} is given the true angles." for name in told)
    return f"{text} {analysis.tunings_in_words()}".strip()
