"""This module gives a campaign in words and as tables, for the terminal and the page."""

from collections.abc import Sequence

from testbed.config.campaign import in_words
from testbed.receiver.health import ENOUGH_SHARE
from testbed.results import tables
from testbed.results.campaign import Campaign
from testbed.results.leads import scenes_in_words
from testbed.results.result import Comparison
from testbed.wording import value_in_words


def _rot(point: Comparison) -> str:
    if point.error:
        return "failed"
    return "-" if point.rot_db is None else f"{point.rot_db:z.1f}"


def rows(campaign: Campaign, names: Sequence[str]) -> tables.Rows:
    """Return a row for each point, with its settings, its ROT and those estimators' throughputs."""
    points = campaign.comparisons
    settings = zip(*(map(value_in_words, one.settings.values()) for one in points), strict=True)
    columns = [
        *(
            (key, *one)
            for key, one in zip(tables.setting_headings(campaign), settings, strict=True)
        ),
        ("ROT found", *map(_rot, points)),
        *tables.across_points(points, names, lambda _, one: tables.THROUGHPUT.text(one)),
    ]
    return list(zip(*columns, strict=True))


def decoded_rows(campaign: Campaign, names: Sequence[str]) -> tables.Rows:
    """Return the BLER and the goodput at each point; no rows unless the waveform carries bits."""
    return tables.decoded(campaign, names, (tables.BLER, tables.GOODPUT))


def rigs(campaign: Campaign) -> list[str]:
    """Say what was measured at the first point; and which are emulated, if only some are."""
    lines = [one["rig"] for one in campaign.finished[:1]]
    emulated = [in_words(one["settings"]) for one in campaign.finished if one["emulated"]]
    if 0 < len(emulated) < len(campaign.finished):
        lines.append(f"Emulated, and not from a real radio: {'; '.join(emulated)}.")
    return lines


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


def notes(campaign: Campaign) -> list[str]:
    """Say what qualifies each point's figures. Points of release 0.2 have none of it."""
    places: dict[str, list[str]] = {}
    for point, comparison in zip(campaign.points, campaign.comparisons, strict=True):
        if comparison.scenes is None:
            continue
        best, held = point["all_snapshots"], point["snapshots_available"]
        unused = (
            f"With all {held} snapshots in place of {point['snapshots']}, {best['estimator']} "
            f"gives {best['throughput']:.2f}."
        )
        health = [one.get("health") for one in point.get("captures", ())]
        is_damaged = any(one and one["used_share"] < ENOUGH_SHARE for one in health)
        for note in (
            (point["verdict"],)
            if is_damaged
            else (
                unused if held > point["snapshots"] else "",
                comparison.leads_over_rival(),
                scenes_in_words(comparison.scenes),
            )
        ):
            places.setdefault(note, []).append(in_words(comparison.settings))
    return [
        note if len(where) == len(campaign.finished) else f"At {'; '.join(where)}: {note}"
        for note, where in places.items()
        if note
    ]
