"""The comparison as text, shared by the terminal and the page; and as CSV."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from analysis.estimators import REFERENCE
from testbed.report import families
from testbed.results.results import Analysis, CaptureResult, LiveFigures
from testbed.results.summary import EstimatorResult
from testbed.wording import as_csv, counted, plus_minus, with_interval_ends

TERMINAL_COLUMNS = 80
RATE, TO_LS, TIME, MSE = "rate\nbit/s/Hz", "ratio\nto ls", "time\nms", "MSE\n/noise²"
#: The live table begins with the same columns.
SHARED_HEADINGS = ("estimator", "SINR\ndB", RATE, "outage", "throughput\nbit/s/Hz", TO_LS)
THROUGHPUT_LEGEND = (
    "The rate is what the SINR would allow. The user sends at a share (the back-off) of the rate "
    "that the estimator predicts. If that is too fast, the block is lost, which is an outage. The "
    "throughput is what gets through."
)
DECODED_LEGEND = (
    "The block error rate (BLER) is the share of slots whose CRC fails. The decoded goodput is the "
    "payload that got through, at the MCS that was sent. The predicted goodput is not decoded: it "
    "is what link adaptation would reach, if it chose each slot's MCS from the slots before it."
)
FIRST_COLUMNS = (
    *("estimator", "sinr_db", "rate", "outage", "throughput", "backoff", "ratio_to_ls"),
    *("ratio_to_best_baseline", "time_ms", "mse", "throughput_ci_low", "throughput_ci_high"),
    *("bound_rate", "snapshots", "estimates", "user", "captures", "dwells", "basis", "bler"),
    *("goodput_bps", "predicted_goodput_bps", "bler_ci_low", "bler_ci_high"),
)
Rows = list[tuple[str, ...]]


def width(rows: Sequence[Sequence[str]]) -> int:
    """In characters, as a terminal shows them, with two spaces between columns."""
    columns = zip(*(row for row in rows if len(row) > 1), strict=True)
    return sum(2 + max(len(x) for cell in one for x in cell.split("\n")) for one in columns) - 2


def for_terminal(rows: Rows, spare: Iterable[str]) -> Rows:
    """With its group titles as full rows, and without as many `spare` columns as must go to fit."""
    rows = [row + ("",) * (len(rows[0]) - len(row)) for row in rows]
    for heading in spare:
        if heading in rows[0] and width(rows) > TERMINAL_COLUMNS:
            place = rows[0].index(heading)
            rows = [row[:place] + row[place + 1 :] for row in rows]
    return rows


def basis_word(basis: str, emulated: bool) -> str:
    """Nothing that the emulator gives is called measured."""
    return "emulated" if emulated and basis == "measured" else basis


def leading(analysis: Analysis) -> list[str]:
    """The few estimators that the plots lead with."""
    throughputs = {name: one.throughput for name, one in analysis.estimators.items()}
    return families.featured((analysis._scored[name] for name in throughputs), throughputs)


def groups(analysis: Analysis, without: Collection[str] = ()) -> list[families.Group]:
    return families.grouped(analysis._scored[n] for n in analysis.estimators if n not in without)


def short(value: float | None) -> str:
    """About three figures, in few characters."""
    if value is None:
        return "-"
    if value >= 1e5:
        return f"{value:.1e}".replace("e+0", "e")
    return f"{value:.{min(max(2 - int(math.log10(max(value, 1))), 0), 2)}f}"


def lesser(analysis: Analysis) -> list[str]:
    """Those that a short table leaves out: all but the best of each kind, and the paper's own pair.

    A table is shortened only if it holds the pooled estimators too, and the user did not name them.
    """
    if analysis._named or analysis.best_pooled_baseline is None:
        return []
    best: dict[object, str] = {}
    for name in sorted(analysis.estimators, key=lambda name: -analysis.estimators[name].throughput):
        one = analysis._scored[name]
        best.setdefault((one.family, one.needs_neighbours, one.needs_truth), name)
    pair = REFERENCE.name, next((n for n, one in analysis._scored.items() if one.projects), None)
    return [name for name in analysis.estimators if name not in (*best.values(), *pair)]


def also_scored(analysis: Analysis) -> str:
    listed = (f"{name} {analysis.estimators[name].throughput:.2f}" for name in lesser(analysis))
    return f"Also scored, in bit/s/Hz: {', '.join(listed)}." * bool(lesser(analysis))


def cells(analysis: Analysis, without: Collection[str] = ()) -> Rows:
    """The headings; each group's title, as a row of one cell, and its estimators; the bound."""
    # A hybrid array has its basis in place of the MSE, which says little of nulls and needs truth.
    last = ("basis",) if analysis.dwells else (MSE,) if analysis.bound else ()
    # Each column of ratios has one denominator, and holds the estimators that see as much as it.
    named = (one.best_baseline for one in analysis.estimators.values())
    rivals = sorted({name for name in named if name not in (None, REFERENCE.name)}, key=str)
    rivals.sort(key=lambda name: name != analysis.best_baseline)
    headings = ("ratio to\n" + str(name).replace("-", "-\n") for name in rivals)
    rows: Rows = [(*SHARED_HEADINGS, *headings, TIME, *last)]
    for group in groups(analysis, without):
        rows.append((f"{group.title}:",))
        for one in group.members:
            result = analysis.estimators[one.name]
            basis = basis_word(result.basis, analysis.emulated)
            row = (
                one.name,
                f"{result.sinr_db:.1f}",
                f"{result.rate:.2f}",
                f"{result.outage:.0%}",
                plus_minus(result.throughput, result.throughput_ci),
                short(result.ratio_to_ls),
                *(
                    short(result.ratio_to_best_baseline) if name == result.best_baseline else ""
                    for name in rivals
                ),
                short(result.time_ms),
                basis if analysis.dwells else short(result.mse),
            )
            rows.append(row[: len(rows[0])])
    if analysis.bound is None:
        return rows
    rate = f"{analysis.bound.rate:.2f}"
    bound = ("bound", f"{analysis.bound.sinr_db:.1f}", rate, "", rate + " " * 6)
    return [*rows, ("Ideal:",), bound + ("",) * (len(rows[0]) - len(bound))]


def decoded_cells(
    estimators: Mapping[str, EstimatorResult | LiveFigures], without: Collection[str] = ()
) -> list[tuple[str, ...]]:
    """The table of decoded bits, with its headings; empty if the waveform carries none."""
    rows = [
        (
            name,
            f"{one.bler:.1%}",
            "{:.1%} to {:.1%}".format(*one.bler_ci),
            short((one.goodput_bps or 0.0) / 1e6),
            " to ".join(short(end / 1e6) for end in one.goodput_bps_ci or ()),
            short(one.predicted_goodput_bps and one.predicted_goodput_bps / 1e6),
        )
        for name, one in estimators.items()
        if one.bler_ci and name not in without
    ]
    goodputs = "decoded\ngoodput\nMbit/s", "its 95%\ninterval", "predicted\ngoodput\nMbit/s"
    return [("estimator", "BLER", "95% interval\nof the BLER", *goodputs), *rows] if rows else []


def setting(analysis: Analysis) -> str:
    """What was analyzed, in a sentence or two."""
    users = [capture.virtual_user for capture in analysis.captures if capture.virtual_user]
    source = "windows" if users else f"blocks in {counted(analysis.frames, 'frame')}"
    if analysis.dwells:
        source = f"frames of {counted(analysis.dwells, 'probing dwell')}"
    text = (
        f"The analysis covers {analysis.estimates} {source}, with T = "
        f"{counted(analysis.snapshots, 'snapshot')} in each{' dwell' * bool(analysis.dwells)}"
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
    """Where the interference comes from, or why that cannot be said."""
    listed = "; ".join(
        f"{one.azimuth_deg:z.1f}°"
        + ("" if one.elevation_deg is None else f", elevation {one.elevation_deg:z.1f}°")
        + f" ({one.level_db:z.1f} dB)"
        for one in capture.arrivals
    )
    found = f"Arrivals, each with its level over one element's noise: {listed}." if listed else ""
    return f"{found} {capture.arrivals_note}".strip()


def basis_legend(bases: Iterable[str], emulated: bool = False) -> str:
    loaded = "the weights were loaded into the array, and scored on the data that it then received."
    meanings = {
        "measured": f" Measured: {loaded}",
        "emulated": f" Emulated: {loaded}",
        "predicted": " Predicted: the weights were computed but never loaded into the array. "
        "`testbed capture --online` loads them.",
        "partly predicted": " Partly predicted: only some of the captures had the weights loaded.",
    }
    return "".join(meanings[basis_word(basis, emulated)] for basis in sorted(set(bases)))


def legend(analysis: Analysis) -> str:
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
    told = (name for name in analysis.estimators if analysis._scored[name].needs_truth)
    return text + "".join(f" {name} is given the true angles." for name in told)


def evidence_columns(result: Mapping[str, Any]) -> dict[str, Any]:
    """The CSV columns that say what an analysis's figures rest on, from its JSON."""
    return {
        "scenes": result["scenes"]["count"],
        "enough_scenes": result["scenes"]["enough"],
        "snapshots_available": result["snapshots_available"],
        "all_snapshots_estimator": result["all_snapshots"]["estimator"],
        "all_snapshots_throughput": result["all_snapshots"]["throughput"],
    } | ({"rival": result["rival"]} if result["rival"] else {})


def to_csv(analysis: Analysis) -> str:
    """A row for each estimator: its figures that are single numbers, then what was analyzed."""
    common = {
        "bound_rate": analysis.bound.rate if analysis.bound else None,
        "snapshots": analysis.snapshots,
        "estimates": analysis.estimates,
        "user": "virtual" if analysis.captures[0].virtual_user else "measured",
        "captures": " | ".join(capture.path for capture in analysis.captures),
        "dwells": analysis.dwells,
    }
    rows, printed = [], analysis.to_json()
    for name, figures in printed["estimators"].items():
        row = {"estimator": name} | with_interval_ends(figures) | common | evidence_columns(printed)
        row.pop("angles_deg", None)
        # Columns keep their places from release to release, and new ones come last.
        rows.append({key: row[key] for key in FIRST_COLUMNS if key in row} | row)
    return as_csv(rows)
