"""This module words what was analyzed: the rig, the interference, and each capture's figures."""

from collections.abc import Mapping, Sequence

from testbed.headers import EMULATED
from testbed.results.analysis import Analysis, CaptureResult
from testbed.wording import value_in_words

#: A fact that differs between captures lists so many of its values, and counts the rest.
MOST_LISTED = 3
NOISE_SOURCES = {
    "quiet": "taken during calibration, with no signal",
    "reference": "taken during calibration, beside the reference",
    "data": "estimated from the data",
}


def notice(analysis: Analysis) -> str:
    """Return the line that marks an emulated run; nothing for a real one."""
    emulated = [one.path for one in analysis.captures if one.emulated]
    if len(emulated) in (0, len(analysis.captures)):
        return EMULATED if emulated else ""
    return (
        f"This run is partly emulated. The emulator, and no real radio, made {', '.join(emulated)}."
    )


def facts(analysis: Analysis) -> dict[str, str]:
    """Return the radio, array, carrier, date and calibration of all the captures, by label."""
    merged = {}
    for label in dict.fromkeys(label for one in analysis.facts for label in one):
        texts = list(dict.fromkeys(one[label] for one in analysis.facts if label in one))
        if label in ("Captured", "Imported") and len(texts) > 1:
            texts = [f"{min(texts)} to {max(texts)}"]
        more = len(texts) - MOST_LISTED
        merged[label] = "; ".join(texts[:MOST_LISTED]) + (f"; and {more} more" if more > 0 else "")
    return merged


def fact_lines(labelled: Mapping[str, str]) -> list[str]:
    """Return a line for each fact, with the texts aligned after their labels."""
    return [f"{label + ':':<13}{text}" for label, text in labelled.items()]


def rot_in_words(
    rot_db: float | None, interval: tuple[float, float] | None, from_data: bool
) -> str:
    """Say what the ROT is, or that it is too weak to tell.

    from_data: the noise power was estimated from the samples that hold the interference.
    """
    text = "The interference is too weak to tell from the noise, so there is no ROT."
    if rot_db is not None:
        within = " (95% interval: {:z.1f} to {:z.1f} dB)".format(*interval) if interval else ""
        text = (
            f"The ROT found in the samples is {rot_db:z.1f} dB{within}. That is the "
            "interference power over the noise power, on one element."
        )
    if not from_data:
        return text
    return text + (
        " The noise power was estimated from the data, so interference that comes from all "
        "directions counts as noise."
    )


def rot(analysis: Analysis) -> str:
    """Say what the ROT is over all the captures of an analysis."""
    from_data = any(one.noise_source == "data" for one in analysis.captures)
    text = rot_in_words(analysis.rot_db, analysis.rot_db_ci, from_data)
    pooled = len(analysis.captures) > 1 and analysis.rot_db is not None
    return f"{text} It is the mean power over all the captures." if pooled else text


def capture_names(analysis: Analysis) -> list[str]:
    """Return a line for each capture: its number, its path, and the settings that differ."""
    return [
        f"Capture {index + 1} is {capture.path}"
        + "".join(
            f", {key} = {value_in_words(values[index])}"
            for key, values in analysis.differing_keys.items()
        )
        + "."
        for index, capture in enumerate(analysis.captures)
    ]


def capture_rows(analysis: Analysis, names: Sequence[str]) -> list[tuple[str, ...]]:
    """Return a row for each capture, by its number: its ROT, and those estimators' throughputs."""

    def row(number: int, capture: CaptureResult) -> tuple[str, ...]:
        own = capture.estimators
        level = "-" if capture.rot_db is None else f"{capture.rot_db:z.1f}"
        return str(number), level, *(f"{own[n].throughput:.2f}" if n in own else "-" for n in names)

    headings = ("capture", "ROT\ndB", *(f"{name}\nbit/s/Hz" for name in names))
    return [headings, *(row(*numbered) for numbered in enumerate(analysis.captures, start=1))]
