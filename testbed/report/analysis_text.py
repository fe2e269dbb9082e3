"""This module gives an analysis in words and as its main table, for the terminal and the page."""

from analysis.estimators import LS_BASELINE
from testbed.report import answer as answers
from testbed.results import tables
from testbed.results.analysis import Analysis, CaptureResult
from testbed.results.leads import lead_in_words, scenes_in_words
from testbed.results.shortlist import main_contests, shortlist
from testbed.results.tables import THROUGHPUT_LEGEND, Rows, basis_legend, short
from testbed.wording import counted

ROLE = "role"
DRAW = " A draw is too close to call at 95% confidence."
#: The short table's columns that a narrow screen does without, the least needed first.
SPARE = (tables.OUTAGE.heading, tables.SINR.heading)


def answer(analysis: Analysis) -> str:
    """Return the sentence or two that open the page and the screen."""
    captures = analysis.captures
    opening = answers.circumstances(
        analysis,
        "run",
        (one.emulated for one in captures),
        "" if all(one.calibration_created for one in captures) else "no calibration",
        "a virtual user" if any(one.virtual_user for one in captures) else "",
    )
    checks = {one.path: one.health for one in captures}
    return answers.withheld(opening, checks) or answers.answer(analysis, opening)


def short_rows(analysis: Analysis) -> Rows:
    """Return the short table: LS, the best PBCE, its rival, the user's own, and the bound."""
    roles = {one.label: one.role for one in shortlist(analysis)}
    if not analysis.contests:
        roles[analysis.best_baseline] = "best baseline"
    results, columns = analysis.all_results, [tables.THROUGHPUT]
    if all(results[name].bler is not None for name in roles):
        columns += [tables.BLER, tables.Column("goodput\nMbit/s", tables.GOODPUT.text)]
    else:
        columns += [tables.SINR, tables.OUTAGE]
    if analysis.rival:
        columns.append(
            tables.Column(
                f"lead over\n{analysis.rival}",
                lambda one: " to ".join(f"{end:+.2f}" for end in one.lead_over_rival_ci or ()),
            )
        )
    if analysis.dwells:
        columns.append(tables.basis_column(analysis.emulated))
    rows = [("estimator", *(one.heading for one in columns), ROLE)]
    rows += [(n, *(one.text(results[n]) for one in columns), role) for n, role in roles.items()]
    if bound := analysis.bound:
        known = {
            tables.THROUGHPUT: f"{bound.rate:.2f}" + " " * 6,
            tables.SINR: f"{bound.sinr_db:.1f}",
        }
        role = "best weights" if analysis.dwells else "perfect knowledge"
        rows.append(("bound", *(known.get(one, "") for one in columns), role))
    return rows


def _unit(analysis: Analysis) -> str:
    return "window" if analysis.captures[0].virtual_user and not analysis.dwells else "frame"


def short_legend(analysis: Analysis) -> str:
    """Return the text that explains `short_rows`, and says what its figures are from."""
    unit = _unit(analysis)
    count = counted(analysis.estimates if unit == "window" else analysis.frames, unit)
    each = counted(analysis.snapshots, "snapshot")
    each = f"{counted(analysis.dwells, 'dwell')} of {each}" if analysis.dwells else each
    level, is_draw = analysis.rot_db, any(one.sign == 0 for one in analysis.contests)
    level_text = "too weak to tell from" if level is None else f"{level:z.1f} dB over"
    return (
        f"Throughput is what gets through, ± its 95% interval. It is from {count} on "
        f"{analysis.elements} elements, with {each} for each estimate. The interference is "
        f"{level_text} the noise.{DRAW if is_draw else ''}"
    )


def caveats(analysis: Analysis) -> list[str]:
    """Return the leads of the user's estimators, and what qualifies the short table."""
    ample, held = analysis.all_snapshots, analysis.snapshots_available
    is_sound = all(one.health.is_enough for one in analysis.captures)
    notes = [
        f"{one.title} against {one.baseline.name}: {lead_in_words(one.lead, not one.doubt)} "
        "bit/s/Hz, at 95% confidence."
        for (one,) in main_contests(analysis)
        if is_sound and one and one.role == "user" and one.lead
    ]
    if is_sound and held > analysis.snapshots:
        notes.append(
            f"With all {held} snapshots in place of {analysis.snapshots}, the baseline "
            f"{ample.estimator} {'would give' if analysis.dwells else 'gives'} "
            f"{ample.throughput:.2f} bit/s/Hz."
        )
    bases = (analysis.all_results[one.label].basis for one in shortlist(analysis))
    notes.append(basis_legend(one for one in bases if one != "measured").strip())
    if analysis.scenes.enough or analysis.scenes.still:  # Otherwise it is among the warnings.
        notes.append(scenes_in_words(analysis.scenes, _unit(analysis)))
    return list(filter(None, notes))


def _ratio_to(rival: str) -> tables.Column:
    """Return the column of ratios to one baseline, for the estimators that see as much as it."""
    return tables.Column(
        "ratio to\n" + rival.replace("-", "-\n"),
        lambda one: short(one.ratio_to_best_baseline) if one.best_baseline == rival else "",
    )


def rows(analysis: Analysis) -> Rows:
    """Return the main table. Each family's title is a row of one entry. The bound comes last."""
    rivals = {one.best_baseline for one in analysis.estimators.values() if one.best_baseline}
    in_order = sorted(rivals - {LS_BASELINE.name}, key=lambda n: (n != analysis.best_baseline, n))
    columns = [*tables.MAIN_COLUMNS, *map(_ratio_to, in_order), tables.TIME]
    if analysis.dwells:  # The MSE says little of a hybrid array's nulls.
        columns.append(tables.basis_column(analysis.emulated))
    elif analysis.bound:
        columns.append(tables.MSE)
    rows = tables.by_estimator(analysis, (), columns)
    for group in analysis.groups():
        rows.append((f"{group.title}:",))
        rows += tables.by_estimator(analysis, (one.name for one in group.members), columns)[1:]
    if analysis.bound is None:
        return rows
    rate = f"{analysis.bound.rate:.2f}"
    bound = ("bound", rate + " " * 6, f"{analysis.bound.sinr_db:.1f}", rate)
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
