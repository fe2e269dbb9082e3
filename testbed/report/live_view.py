"""This module shows a live analysis as text: a screen for a terminal, or one line for a log."""

import numpy as np

from testbed.headers import EMULATED
from testbed.report import overview
from testbed.results import tables
from testbed.results.leads import scenes_in_words
from testbed.results.live import LiveResult
from testbed.results.tables import basis_legend, short
from testbed.wording import counted

SPECTRUM_ROWS = 5
PACE = tables.Column("blocks\nper s", lambda one: f"{one.estimates_per_s:.0f}")
LATENCY = tables.Column("latency\np99, ms", lambda one: short(one.latency_p99_ms))
SKIPPED = tables.Column("frames\nskipped", lambda one: str(one.skipped))
_BARS = " ▁▂▃▄▅▆▇█"
#: The characters to the left of the spectrum, which hold its scale.
_MARGIN = 7
#: The spectrum needs room for its five angle labels, and gains nothing from a very wide terminal.
_NARROWEST, _WIDEST = 21, 121


def rows(result: LiveResult) -> list[tuple[str, ...]]:
    """Return the table of the estimators, narrow enough for a terminal."""
    last = tables.basis_column(result.emulated) if result.dwells else SKIPPED  # It skips nothing.
    every = tables.by_estimator(result, result.names, [*tables.MAIN_COLUMNS, PACE, LATENCY, last])
    return tables.for_terminal(every, (one.heading for one in (tables.RATE, tables.TO_LS, PACE)))


def heading(result: LiveResult) -> list[str]:
    """Return the lines that say what is being captured or replayed."""
    return ([EMULATED] if result.emulated else []) + overview.fact_lines(result.facts)


def legend(result: LiveResult) -> str:
    """Return the text that explains `rows`."""
    how = "adapts from past outages" if result.causal else "is tuned on other frames, as in analyze"
    return (
        f"{tables.THROUGHPUT_LEGEND} The back-off {how}. "
        "99% of the estimates were ready within the p99 latency."
        + (" The user is virtual." if result.virtual_user else "")
        + basis_legend(
            (one.basis for one in result.estimators.values() if result.dwells), result.emulated
        )
    )


def state(result: LiveResult) -> list[str]:
    """Return the lines on the frames, the faults, the calibration and the ROT."""
    faults = ", ".join(f"{count} {kind}" for kind, count in result.events.items()) or "none"
    level = "too weak to tell" if result.rot_db is None else f"{result.rot_db:z.1f} dB"
    caveat = ", with the noise estimated from the data" if result.noise_source == "data" else ""
    return [
        f"{counted(result.frames, 'frame')} in {result.seconds:.1f} s. "
        f"Overflows and other faults: {faults}.",
        f"Calibration: {result.calibration}.",
        *([f"ROT (interference over noise): {level}{caveat}."] if result.estimators else []),
    ]


def conclusions(result: LiveResult) -> list[str]:
    """Return the lines for the run's end: the leads over a rival, and how the scene changed."""
    if result.scenes is None:
        return []
    unit = "window" if result.virtual_user and not result.dwells else "frame"
    lines = (
        result.comparisons[0].leads_over_rival(),
        scenes_in_words(result.scenes, unit),
    )
    return list(filter(None, lines))


def plain_line(result: LiveResult) -> str:
    """Return the figures so far in one line, for a log."""
    figures = "; ".join(
        f"{name} {one.throughput:.2f} bit/s/Hz, {one.sinr_db:.1f} dB"
        + ("" if one.bler is None else f", BLER {one.bler:.0%}")
        + (" (predicted)" if one.basis == "predicted" else "")
        for name, one in result.estimators.items()
    )
    pace = f"p99 latency {result.latency_p99_ms:.1f} ms, {result.skipped} skipped"
    faults = counted(sum(result.events.values()), "fault")
    frames = counted(result.frames, "emulated frame" if result.emulated else "frame")
    return f"{frames}: {figures}; {pace}, {faults}"


def spectrum(result: LiveResult, width: int) -> list[str]:
    """Draw the newest frame's beam power by angle as text, under marks at the angles found.

    width: the terminal's, in characters.
    """
    if result.spectrum is None:
        return []
    columns = min(max(width - _MARGIN - 1, _NARROWEST), _WIDEST) // 2 * 2 - 1
    levels = np.array([part.max() for part in np.array_split(result.spectrum, columns)])
    top = 10 * np.ceil(max(levels.max(), 10) / 10)
    eighths = np.rint(levels / top * 8 * SPECTRUM_ROWS).astype(int)
    marks, scale = [" "] * columns, [" "] * (columns + 3)
    for angle in result.tracked_deg:
        marks[round((angle + 90) / 180 * (columns - 1))] = "▼"
    for angle in (-90, -45, 0, 45, 90):
        label, column = f"{angle}°", round((angle + 90) / 180 * (columns - 1))
        place = min(max(column - len(label) // 2 + 1, 0), columns - 3)
        scale[place : place + len(label)] = label
    labels = {SPECTRUM_ROWS - 1: f"{top:.0f} dB", 0: "noise"}
    bars = [
        f"{labels.get(row, ''):>5} │" + "".join(_BARS[n] for n in (eighths - 8 * row).clip(0, 8))
        for row in reversed(range(SPECTRUM_ROWS))
    ]
    return [" " * _MARGIN + "".join(marks), *bars, (" " * _MARGIN + "".join(scale)).rstrip()]
