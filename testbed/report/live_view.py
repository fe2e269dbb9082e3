"""This module shows a live analysis as text: a screen for a terminal, or one line for a log."""

from collections.abc import Sequence

import numpy as np

from analysis.numerics import RealArray
from testbed.headers import EMULATED
from testbed.report import overview
from testbed.results import tables
from testbed.results.leads import scenes_in_words
from testbed.results.live import LiveResult
from testbed.results.tables import basis_legend, short
from testbed.results.verdict import no_verdict
from testbed.wording import counted

SPECTRUM_ROWS = 5
PACE = tables.Column("blocks\nper s", lambda one: f"{one.estimates_per_s:.0f}")
LATENCY = tables.Column("latency\np99, ms", lambda one: short(one.latency_p99_ms))
SKIPPED = tables.Column("frames\nskipped", lambda one: str(one.skipped))
_BARS = " ▁▂▃▄▅▆▇█"
_SHADES = " ░▒▓█"
#: A map's shades span so much under its peak. More would show the sidelobes, which are 13 dB down.
MAP_RANGE_DB = 12
#: A map's top is at least this far over the noise, so that noise alone leaves it blank.
LEAST_MAP_TOP_DB = 6
#: The elevations of a map's rows, from the most rows to the fewest.
MAP_ROWS_DEG = range(60, -61, -15), range(60, -61, -20), range(60, -61, -30)
#: The characters to the left of the spectrum, which hold its scale.
_MARGIN = 7
#: The spectrum needs room for its five angle labels, and gains nothing from a very wide terminal.
_NARROWEST, _WIDEST = 21, 121


def rows(result: LiveResult, names: Sequence[str] = ()) -> list[tuple[str, ...]]:
    """Return the table of those estimators, or of all, narrow enough for a terminal."""
    last = tables.basis_column(result.emulated) if result.dwells else SKIPPED  # It skips nothing.
    every = tables.by_estimator(
        result, names or result.names, [*tables.MAIN_COLUMNS, PACE, LATENCY, last]
    )
    return tables.for_terminal(every, (one.heading for one in (tables.RATE, tables.TO_LS, PACE)))


def names_to_fit(result: LiveResult, excess: int, tables_shown: int) -> list[str]:
    """Return the estimators to list, if listing all makes the screen `excess` lines too long.

    Only a panel's map displaces any, and the leading ones go last.
    """
    if excess <= 0 or result.spectrum is None or result.spectrum.ndim == 1:
        return result.names
    leading, count = result.leading(), max(len(result.names) + -excess // tables_shown, 1)
    kept = sorted(result.names, key=lambda name: name not in leading)[:count]
    return [name for name in result.names if name in kept]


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
    if result.health and not result.health.is_enough:
        return list(no_verdict({"this capture": result.health}))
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


def _column(angle_deg: float, columns: int) -> int:
    return round((min(max(angle_deg, -90), 90) + 90) / 180 * (columns - 1))


def _bars(result: LiveResult, levels: RealArray) -> list[str]:
    """Draw (columns,) levels in dB as bars, under marks at the angles found."""
    top = 10 * np.ceil(max(levels.max(), 10) / 10)
    eighths = np.rint(levels / top * 8 * SPECTRUM_ROWS).astype(int)
    marks = [" "] * len(levels)
    for angle in result.tracked_deg:
        marks[_column(angle, len(levels))] = "▼"
    labels = {SPECTRUM_ROWS - 1: f"{top:.0f} dB", 0: "noise"}
    bars = [
        f"{labels.get(row, ''):>5} │" + "".join(_BARS[n] for n in (eighths - 8 * row).clip(0, 8))
        for row in reversed(range(SPECTRUM_ROWS))
    ]
    return [" " * _MARGIN + "".join(marks), *bars]


def _map(result: LiveResult, levels: RealArray, height: int) -> list[str]:
    """Draw (elevations, columns) levels in dB as shades under a key, in at most `height` lines.

    A row shows the highest level among the elevations that are nearest to it.
    """
    rows_deg = np.array(next((one for one in MAP_ROWS_DEG if len(one) < height), MAP_ROWS_DEG[-1]))
    nearest = np.abs(np.linspace(-90, 90, len(levels))[:, None] - rows_deg).argmin(axis=1)
    top = max(levels.max(), LEAST_MAP_TOP_DB)
    edges = np.linspace(max(top - MAP_RANGE_DB, LEAST_MAP_TOP_DB / 2), top, len(_SHADES))[:-1]
    cells = [
        [_SHADES[n] for n in edges.searchsorted(levels[nearest == row].max(axis=0))]
        for row in range(len(rows_deg))
    ]
    for azimuth, elevation in zip(result.tracked_deg, result.tracked_elevations_deg, strict=True):
        cells[np.abs(rows_deg - elevation).argmin()][_column(azimuth, levels.shape[1])] = "+"
    key = f"Elevation by azimuth: ░ {edges[0]:.0f} to █ {top:.0f} dB over the noise."
    drawn = (f"{label:>4}° │" + "".join(row) for label, row in zip(rows_deg, cells, strict=True))
    return [key + (" + is a path found." if result.tracked_deg else ""), *drawn]


def spectrum(result: LiveResult, width: int, height: int = 11) -> list[str]:
    """Draw the newest frame's beam power as text: by angle, or as a map on a panel.

    width: the terminal's, in characters. height: the lines that are free, which a map adapts to.
    """
    if result.spectrum is None:
        return []
    columns = min(max(width - _MARGIN - 1, _NARROWEST), _WIDEST) // 2 * 2 - 1
    if result.spectrum.ndim == 1:
        parts = np.array_split(result.spectrum, columns)
        drawn = _bars(result, np.array([part.max() for part in parts]))
    else:
        taken = np.rint(np.linspace(0, result.spectrum.shape[1] - 1, columns)).astype(int)
        drawn = _map(result, result.spectrum[:, taken], height - 1)
    scale = [" "] * (columns + 3)
    for angle in (-90, -45, 0, 45, 90):
        label = f"{angle}°"
        place = min(max(_column(angle, columns) - len(label) // 2 + 1, 0), columns - 3)
        scale[place : place + len(label)] = label
    return [*drawn, (" " * _MARGIN + "".join(scale)).rstrip()]
