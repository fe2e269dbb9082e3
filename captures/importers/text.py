"""This importer reads CSV and other text: its columns of I and Q, and its title's settings."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from captures.errors import CaptureError
from captures.importers.arrays import CLEARLY_LONGER, Stored, array_source
from captures.importers.binary import check_channels
from captures.importers.checks.pairing import all_pairs, check_not_levels, named_pairs
from captures.importers.source import (
    MAX_SEGMENTS,
    SHOWN_NAMES,
    Options,
    Segment,
    Source,
    file_size,
    listed,
    positive,
)
from captures.importers.text_table import TextTable, read_table
from captures.layout import MAX_ELEMENTS, Array

#: Text is parsed in Python, so more than this would take too long.
MAX_BYTES = 2**32
#: This allows an I and a Q for each element, and as many other columns.
MAX_COLUMNS = 4 * MAX_ELEMENTS
#: This many rows are read at a time, which bounds the memory.
BLOCK_ROWS = 2048
#: A digit and its separator become a double, so the scratch file is up to this many times the text.
SCRATCH_RATIO = 4
#: A time must rise in the first block, and at this many rows spread over the rest.
PROBE_ROWS = 64
#: In fewer rows, samples may rise by chance. In 8, noise does so once in 40,320 columns.
FEWEST_RISING_ROWS = 8
#: Times that are printed with few digits step unevenly, by up to twice the usual. More is a gap.
GAP_STEPS = 2.5
#: Only this much of a title's line is searched for a setting, since a longer one is data.
SETTING_CHARACTERS = 500
#: The columns' names are among this many last headings, since units and the like may follow them.
NAME_LINES = 3
#: A message lists at most this many columns, which is the I and Q of `SHOWN_NAMES` channels.
SHOWN_COLUMNS = 2 * SHOWN_NAMES
_MULTIPLES = {"k": 1e3, "m": 1e6, "g": 1e9}
_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
_COUNTER = re.compile(
    r"\W*(time\w*|t|t_\w+|index|idx|n|no|samples?|sample.?(index|no|number))\W*", re.I
)
_SECONDS = re.compile(r"(?:^|[\s(\[_/])([nuµμm]?)(?:s|sec|seconds?)[)\]]?(?:\s|$)", re.I)
_RATE = r"sampl\w*[ _]?(?:rate|freq\w*)|fs"
_CARRIER = r"cent(?:er|re)[ _]?freq\w*|carrier(?:[ _]?freq\w*)?|fc|InputCenter"


class _Numbers:
    """A _Numbers reads the parsed text table back from its scratch file."""

    def __init__(self, table: TextTable, file: IO[bytes]) -> None:
        self.table, self._file = table, file

    def take(self, slices: tuple[slice, ...]) -> Array:
        """Return the part of (rows, columns) that the slices select."""
        shape = (self.table.rows, self.table.columns)
        return np.array(np.memmap(self._file, self.table.dtype, "r", shape=shape)[slices])

    def rising(self) -> list[int]:
        """Return the columns that only grow, as a time or an index does."""
        rows, step = self.table.rows, max(self.table.rows // PROBE_ROWS, 1)
        if rows < FEWEST_RISING_ROWS:
            return []
        early = self.take((slice(BLOCK_ROWS),))
        spread = np.vstack([self.take((slice(n, n + 1),)) for n in range(0, rows, step)])
        grows = (spread[-1].real > spread[0].real) & ~early.imag.any(axis=0)
        for part in (early.real, spread.real):
            grows &= (part[1:] >= part[:-1]).all(axis=0)
        return list(map(int, np.flatnonzero(grows)))


def _stated(title: Sequence[str], names: str) -> float | None:
    """Return a setting from the title, as in "Sample rate: 2.5 MHz" or "Fs (kHz), 500".

    names: a regular expression for what the setting may be called.
    """
    pattern = (
        rf"(?<![a-z])(?:{names})(?:[\s(\[_]*([kMG]?)(?:Hz|Sa?/s|Sps)[)\]]?)?[\s:=,;\"]+"
        r"(?![1-9][0-9]{0,2},[0-9]{3}(?![0-9]))([0-9]+(?:[.,][0-9]+)?(?:e[+-]?[0-9]+)?)(?![0-9.])"
        r"[\s,;\"]*(?:([kMG])(?:Hz|S))?"
    )
    matches = (re.search(pattern, line[:SETTING_CHARACTERS], re.I) for line in title)
    match = next(filter(None, matches), None)
    if match is None:
        return None
    before, number, after = match.groups()
    scale = _MULTIPLES.get((before or after or "").lower(), 1)
    return positive(float(number.replace(",", ".")) * scale)


def _names(table: TextTable) -> Sequence[str]:
    """Return the columns' names, from the heading that most looks like names."""
    lines = table.headings[-NAME_LINES:]
    named = [line for line in lines if named_pairs(line)]
    return named[-1] if named else max(lines, key=lambda line: len(set(line)), default=())


def _timing(numbers: _Numbers, column: int) -> tuple[float, tuple[Segment, ...]]:
    """Return the step of a column of times or indices, and the segments between its jumps."""
    rows = numbers.table.rows

    def times(start: int, stop: int) -> Array:
        return numbers.take((slice(start, stop), slice(column, column + 1)))[:, 0].real

    usual = float(np.median(np.diff(times(0, BLOCK_ROWS))))
    jumps: list[tuple[int, float]] = []
    for start in range(0, rows if usual > 0 else 0, BLOCK_ROWS):
        steps = np.diff(times(start, start + BLOCK_ROWS + 1))
        gaps = np.flatnonzero(steps > GAP_STEPS * usual)
        jumps += [(start + int(n) + 1, steps[n]) for n in gaps]
        del jumps[MAX_SEGMENTS:]
    span = times(rows - 1, rows)[0] - times(0, 1)[0] - sum(size for _, size in jumps)
    step, segments, lost = float(span / (rows - 1 - len(jumps))), [Segment(0)], 0
    for row, size in jumps:
        lost += round(size / step) - 1
        segments.append(Segment(row, clock=row + lost))
    return step, tuple(segments)


def _columns(
    path: Path, table: TextTable, rising: Sequence[int], options: Options
) -> tuple[list[tuple[int, ...]], list[str]]:
    """Return each channel's complex column or its columns of I and Q, and any notices."""
    names = list(_names(table)) or [str(n) for n in range(table.columns)]
    folded = [name.casefold() for name in names]
    if options.variables:
        missing = [name for name in options.variables if name.casefold() not in folded]
        if missing:
            raise CaptureError(
                f"{path} has no column {missing[0]!r}. Choose with --variable, from: "
                f"{', '.join(names[:SHOWN_COLUMNS])}."
            )
        used = [folded.index(name.casefold()) for name in options.variables]
    else:
        counters = [n for n, name in enumerate(names) if _COUNTER.fullmatch(name.split("(")[0])]
        used = [n for n in range(table.columns) if n not in (*rising, *counters)]
        # Columns named I1, Q1, I0, Q0 are still channel 0 and then channel 1.
        numbers = {n: re.findall("[0-9]+", names[n]) for n in used}
        if named_pairs([names[n] for n in used]) and all(numbers.values()):
            used.sort(key=lambda n: list(map(int, numbers[n])))
    if table.dtype.kind == "c":
        return [(column,) for column in used], []
    units = table.headings[-1] if table.headings else names
    labels = [
        name if name == unit else f"{name} {unit}" for name, unit in zip(names, units, strict=True)
    ]
    named = [(used[i], used[q]) for i, q in named_pairs([names[n] for n in used])]
    if named and (not options.variables or 2 * len(named) == len(used)):
        if not options.force:
            check_not_levels([labels[n] for pair in named for n in pair], path, named_iq=True)
        others = [names[n] for n in used if not any(n in pair for pair in named)]
        notice = f"These columns of {path} are not I or Q, and are left out: {', '.join(others)}."
        return list(named), [notice] if others else []
    if not options.force:
        check_not_levels([labels[n] for n in used], path)
    if len(used) % 2 or not used:
        noun = "column" if len(used) == 1 else "columns"
        raise CaptureError(
            f"{path} is text with {len(used)} {noun} of samples, which "
            "cannot be pairs of I and Q. Name the columns I0, Q0, I1, Q1 and so on in a first line."
        )
    notice = (
        f"The columns of {path} are taken as I and Q of each channel in turn. For another order, "
        "list their names with --variable, or their numbers from 0 if they have no names."
    )
    pairs = [(used[i], used[q]) for i, q in all_pairs([names[n] for n in used])]
    return list(pairs), [notice] if len(used) > 2 and not options.variables else []


def _by_columns(path: Path, numbers: _Numbers, options: Options) -> Source:
    """Return the source whose samples are the rows. A column of times gives its rate."""
    table, rising = numbers.table, numbers.rising()
    names = _names(table) or [""] * table.columns
    if not options.force and any(re.match(r"\W*(freq|subcarrier)", names[n], re.I) for n in rising):
        raise CaptureError(
            f"{path} is text with a row for each frequency: a spectrum or channel responses by "
            "subcarrier, and not time samples. Save the samples, or add --force if these are."
        )
    channels, notices = _columns(path, table, rising, options)
    check_channels(len(channels), path)
    places = np.array(channels)
    unused = [
        n for n in rising if n not in places and not _COUNTER.fullmatch(names[n].split("(")[0])
    ]
    if len(unused) > 1 and not options.variables:
        notices.append(
            f"These columns of {path} only rise, as times do, and are left out: "
            f"{listed([names[n] or n for n in unused])}. If they are samples, give --variable."
        )

    def read(start: int, stop: int) -> Array:
        values = numbers.take((slice(start, stop),))[:, places]
        with np.errstate(over="ignore"):
            single = values.astype(np.complex64 if places.shape[1] == 1 else np.float32, order="C")
        return single.view(np.complex64)[..., 0].T

    rate = None
    segments: tuple[Segment, ...] = (Segment(0),)
    for column in reversed([n for n in rising if n not in places][:2]):
        step, segments = _timing(numbers, column)
        unit = _SECONDS.search(" ".join(line[column] for line in table.headings[-2:]))
        if unit and step > 0:
            rate = positive(f"{1 / (step * _PREFIXES[unit[1].lower()]):.7g}")
    labels = [" and ".join(names[n] or str(n) for n in own) for own in channels]
    origins = tuple(f"{path}, column {label}" for label in labels)
    by_order = places.shape[1] == 2 and not named_pairs([names[n] for n in places.flat])
    return Source(
        origins, table.rows, read, tuple(notices), rate, segments=segments, paired_by_order=by_order
    )


def open_text(path: Path, encoding: str, options: Options, cleanup: ExitStack) -> Source:
    """Open a text file. It is parsed once into a scratch file, which `cleanup` removes."""
    if options.format:
        raise CaptureError(
            f"{path} is text, and --format is for binary samples. Leave --format out."
        )
    if file_size(path) > MAX_BYTES:
        raise CaptureError(f"{path} is text of over 4 GB, which is the limit. Split it.")
    if SCRATCH_RATIO * file_size(path) > shutil.disk_usage(tempfile.gettempdir()).free:
        raise CaptureError(f"There is no room to convert {path}. Set TMPDIR to a larger disk.")
    scratch = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    table = read_table(path, encoding, scratch)
    numbers, shape = _Numbers(table, scratch), (table.rows, table.columns)
    if table.rows and table.dtype.kind == "c" and table.columns >= CLEARLY_LONGER * table.rows:
        source = array_source(str(path), Stored(shape, table.dtype, numbers.take), options)
    elif table.rows and table.columns <= min(MAX_COLUMNS, CLEARLY_LONGER * table.rows):
        source = _by_columns(path, numbers, options)
    else:
        raise CaptureError(
            f"{path} is text with {table.rows} rows of {table.columns} numbers. Save one row for "
            f"each sample, with a column for each I and each Q, and at most {MAX_COLUMNS} columns."
        )
    interval, carrier = _stated(table.title, "XDelta"), _stated(table.title, _CARRIER)
    rate = _stated(table.title, _RATE) or (interval and positive(f"{1 / interval:.9g}"))
    return replace(
        source,
        notices=(*table.notices, *source.notices),
        sample_rate_hz=rate or source.sample_rate_hz,
        segments=tuple(replace(one, carrier_hz=carrier) for one in source.segments),
    )
