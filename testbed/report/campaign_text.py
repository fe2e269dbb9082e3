"""This module gives a campaign in words and as tables, for the terminal and the page."""

from collections.abc import Callable, Sequence
from typing import Any

from testbed.config.campaign import in_words
from testbed.report import answer as answers
from testbed.results import tables
from testbed.results.campaign import Campaign, is_damaged
from testbed.results.leads import scenes_in_words
from testbed.results.result import Comparison
from testbed.results.shortlist import main_contests
from testbed.wording import counted, plus_minus, value_in_words

ROT_FOUND = "ROT\nfound"


def _rot(point: Comparison) -> str:
    if point.error:
        return "failed"
    return "-" if point.rot_db is None else f"{point.rot_db:z.1f}"


def answer(campaign: Campaign) -> str:
    """Return the sentence or two that open the page and the screen."""
    finished, failed = campaign.finished, len(campaign.failures)
    captures = [one for point in finished for one in point.get("captures", ())]
    damaged = sum(map(is_damaged, finished)) if not main_contests(campaign) else 0
    opening = answers.circumstances(
        campaign,
        "campaign",
        (point["emulated"] for point in finished),
        "" if all(one["calibration_created"] for one in captures) else "no calibration",
        "a virtual user" if any(one["virtual_user"] for one in captures) else "",
        counted(failed, "failed point") if failed else "",
        f"{counted(damaged, 'point')} that failed the health check" if damaged else "",
    )
    return answers.answer(campaign, opening)


def bounds(campaign: Campaign) -> list[float | None]:
    """Return what perfect knowledge would give at each point, in bit/s/Hz, where it is known."""
    return [(point.get("bound") or {}).get("rate") for point in campaign.points]


def _settings(campaign: Campaign) -> tables.Rows:
    """Return a column for each setting that is varied."""
    points = campaign.comparisons
    values = zip(*(map(value_in_words, one.settings.values()) for one in points), strict=True)
    return [(key, *one) for key, one in zip(tables.setting_headings(campaign), values, strict=True)]


def short_rows(campaign: Campaign) -> tables.Rows:
    """Return the short table: at each point, the outcome and the few leading throughputs."""
    columns = _settings(campaign)
    columns += tables.short_columns(
        campaign, lambda _, e: plus_minus(e.throughput, e.throughput_ci)
    )
    if any(bounds(campaign)):
        columns.append(("bound", *(f"{one:.2f}" if one else "-" for one in bounds(campaign))))
    return tables.short_rows([*columns, (ROT_FOUND, *map(_rot, campaign.comparisons))])


def rows(campaign: Campaign, names: Sequence[str]) -> tables.Rows:
    """Return a row for each point, with its settings, its ROT and those estimators' throughputs."""
    points = campaign.comparisons
    columns = [
        *_settings(campaign),
        ("ROT found", *map(_rot, points)),
        *tables.across_points(points, names, lambda _, one: tables.THROUGHPUT.text(one)),
    ]
    return list(zip(*columns, strict=True))


def decoded_rows(campaign: Campaign, names: Sequence[str]) -> tables.Rows:
    """Return the BLER and the goodput at each point; no rows unless the waveform carries bits."""
    return tables.decoded(campaign, names, (tables.BLER, tables.GOODPUT))


def rig(campaign: Campaign) -> str:
    """Say what was measured at the first point that did not fail."""
    return "".join(one["rig"] for one in campaign.finished[:1])


def legend(campaign: Campaign) -> str:
    """Return the text that explains `rows`."""
    text = (
        "Throughput in bit/s/Hz, ± the 95% interval. ROT is the interference's power over the "
        "noise on one element, in dB, as found in each capture."
    )
    figures = (one for point in campaign.comparisons for one in point.estimators.values())
    if any(one.basis != "measured" for one in figures):
        text += " Some figures are predicted, since their weights were never loaded."
    return text


def _by_place(campaign: Campaign, note_at: Callable[[Any, Comparison], str]) -> list[str]:
    """Return each different note once, with the points that it is for unless it is for all."""
    places: dict[str, list[str]] = {}
    for point, comparison in zip(campaign.points, campaign.comparisons, strict=True):
        if comparison.scenes is not None:  # Points of release 0.2 have nothing to note.
            places.setdefault(note_at(point, comparison), []).append(in_words(comparison.settings))
    return [
        note if len(where) == len(campaign.finished) else f"At {'; '.join(where)}: {note}"
        for note, where in places.items()
        if note
    ]


def _unused(point: Any, _: Comparison) -> str:
    best, held = point["all_snapshots"], point["snapshots_available"]
    if is_damaged(point) or held <= point["snapshots"]:
        return ""
    return (
        f"With all {held} snapshots in place of {point['snapshots']}, {best['estimator']} "
        f"gives {best['throughput']:.2f}."
    )


def _doubt(point: Any, comparison: Comparison) -> str:
    assert comparison.scenes is not None
    return str(point["verdict"]) if is_damaged(point) else scenes_in_words(comparison.scenes)


def caveats(campaign: Campaign) -> list[str]:
    """Return what qualifies the short table, beside the warnings."""
    finished, notes = campaign.finished, []
    emulated = [in_words(one["settings"]) for one in finished if one["emulated"]]
    if 0 < len(emulated) < len(finished):
        notes.append(f"Emulated, and not from a real radio: {'; '.join(emulated)}.")
    ample = sorted(
        one["all_snapshots"]["throughput"]
        for one in finished
        if not is_damaged(one) and one.get("snapshots_available", 0) > one["snapshots"]
    )
    if ample:
        span = " to ".join(dict.fromkeys(f"{one:.2f}" for one in (ample[0], ample[-1])))
        notes.append(f"With all of a block's snapshots, the best baseline gives {span} bit/s/Hz.")
    return notes + _by_place(campaign, _doubt)


def warnings(campaign: Campaign) -> list[str]:
    """Return each different warning of the points."""
    return list(dict.fromkeys(text for point in campaign.finished for text in point["warnings"]))


def unused_snapshots(campaign: Campaign) -> list[str]:
    """Say what the best baseline gives at each point with all the snapshots."""
    return _by_place(campaign, _unused)


def leads(campaign: Campaign) -> list[str]:
    """Give the leads over the named rival at each point, if one was named."""
    return _by_place(campaign, lambda at, one: "" if is_damaged(at) else one.leads_over_rival())
