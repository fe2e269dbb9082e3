"""This module parses a table of numbers in a text file, as instruments and spreadsheets save it."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from pathlib import Path
from typing import IO

import numpy as np

from captures.errors import CaptureError
from captures.importers.checks.pairing import named_pairs
from captures.importers.source import listed
from captures.importers.text_dialect import IMAGINARY, Dialect, check_marks, guess_dialect

#: A line is held in memory, and may be a whole channel.
MAX_LINE_CHARACTERS = 2**23
#: The form of the table is settled from this much of the file, so a title must be shorter.
HEAD_LINES, HEAD_CHARACTERS = 2000, 2**21
#: This many values are parsed before they are written, which bounds the memory.
BLOCK_VALUES = 2**16
#: Zeros at the end are padding only after this many characters. Before, they may be samples.
FEWEST_BEFORE_PADDING = 64
#: Text is mostly ASCII, even with a title in another script. Random bytes are half ASCII.
ASCII_SHARE = 0.7
#: A head with no line's end is text if it has an imaginary unit in every so many characters, which
#: is more than a complex value takes, or if it has over so many commas.
LONGEST_VALUE_CHARACTERS, FEWEST_COMMAS = 100, 100
#: The end of a title is looked for in this many lines, and a line is judged by this many
#: characters.
TITLE_LINES, JUDGED_CHARACTERS = 200, 200
#: A title may hold a few numbers in the rows' own form, such as a rate and a frequency. So names
#: within this many lines of the first row, with as many lines after them, are still the title.
TITLE_ROWS = 4
#: A first row that counts up over this many columns numbers them. Shorter ones may be samples.
FEWEST_NUMBERED_COLUMNS = 4
#: The form is judged on about this many lines, after the first third, where a title may be.
TYPICAL_LINES, TITLE_DIVISOR = 100, 3
#: A message quotes this much of a field that is not a number.
SHOWN_CHARACTERS = 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f", "--  ", "\ufeff\0\x1a")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
#: Spreadsheets write these in place of a value, in any language. Hashes mean a narrow column.
_CELL_ERROR = r"#(N/?[ABDV]|[¡¿]?[^\W\d_][\w/.]*[!?])(?=$|[\s,;|])|#{2,}(?=[,;|\t] ?[-+#0-9])"
_MISSING = re.compile(rf"{_CELL_ERROR}|#+|Err:[0-9]+|n/?a|null|none|[-?]*", re.I)
_DATE_OR_TIME = re.compile(r"[0-9][:/][0-9]|[0-9]+[-.]\w+[-.][0-9]+")
#: A Line is a line's number, counted from 1, and its text.
Line = tuple[int, str]


def text_encoding(head: bytes) -> str | None:
    """Return the encoding of a file that starts with these bytes, or None if it is not text."""
    marked = [name for mark, name in _MARKS if head.startswith(mark)][:1]
    for name in (*marked, "utf-8", "cp1252", "latin-1", "utf-16-le", "utf-16-be"):
        try:
            text = codecs.getincrementaldecoder(name)().decode(head)
        except UnicodeError:
            continue
        unpadded = text.rstrip("\0")
        text = unpadded if len(unpadded) > FEWEST_BEFORE_PADDING else text
        is_plain = len(text.encode("ascii", "ignore")) > ASCII_SHARE * len(text)
        has_rows = (
            re.search(r"[\r\n]", text)
            or len(IMAGINARY.findall(text)) > len(text) / LONGEST_VALUE_CHARACTERS
            or text.count(",") > FEWEST_COMMAS
        )
        if is_plain and has_rows and not _CONTROL.search(text):
            return name
    return None


@dataclass(frozen=True)
class TextTable:
    """A TextTable describes the numeric columns of a text file, as rows in a scratch file.

    title: the lines above the rows.
    headings: those lines of the title that have a field for each column.
    """

    rows: int
    columns: int
    dtype: np.dtype[np.generic]
    title: tuple[str, ...]
    headings: tuple[tuple[str, ...], ...]
    notices: tuple[str, ...]


def _lines(path: Path, file: IO[str], empty: list[int]) -> Iterator[Line]:
    """Yield the lines that are not blank, with plain spaces and minus signs.

    empty: gets the numbers of the lines that have cells, but nothing in them.
    """
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), start=1):
        if len(line) == MAX_LINE_CHARACTERS:
            raise CaptureError(
                f"Line {number} of {path} is over {MAX_LINE_CHARACTERS} characters, which is the "
                "limit. Save the text with one row for each sample."
            )
        line = line if line.isascii() and line[:-1].isprintable() else line.translate(_PLAIN)
        if line.strip(' \t\n,;|"'):
            yield number, line.rstrip().lstrip(" ")
        elif line.strip(" \n"):
            empty.append(number)


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//", "!")) and not re.match(_CELL_ERROR, line)


def _lacks_values(dialect: Dialect, form: tuple[bool, ...], line: str) -> bool:
    """Return whether a line is a row with marks such as #N/A in place of some or all numbers."""
    fields = dialect.fields(line)
    if _is_comment(line) or len(fields) != len(form):
        return False
    words = [f for f, used in zip(fields, form, strict=True) if used and dialect.number(f) is None]
    return any(word.strip("-") for word in words) and all(map(_MISSING.fullmatch, words))


def _is_mostly_digits(line: str) -> bool:
    start = line[:JUDGED_CHARACTERS]
    return len(re.findall("[0-9]", start)) > len(re.findall("[A-Za-z]", start))


def _first_row(dialect: Dialect, form: tuple[bool, ...], head: Sequence[Line]) -> int:
    """Return the index in `head` at which the title ends and the rows of that form begin."""
    forms = [() if _is_comment(line) else dialect.form(line) for _, line in head[:TITLE_LINES]]
    rows = (n for n, (_, line) in enumerate(head) if dialect.form(line) == form)
    first = next(n for n in rows if not _is_comment(head[n][1]))
    for n in range(first, min(first + TITLE_ROWS, len(forms) - TITLE_ROWS)):
        is_names = len(forms[n]) == len(form) and not any(forms[n])
        first = n + 1 if is_names and not _lacks_values(dialect, form, head[n][1]) else first
    fields = [field for field in dialect.fields(head[first][1]) if field]
    counts = [[str(n) for n in range(start, start + len(fields))] for start in (0, 1)]
    if len(fields) > 1 and fields == counts[0] and "." in head[min(first + 1, len(head) - 1)][1]:
        return first + 1  # Columns that have numbers for names, as pandas writes them.
    if len(fields) >= FEWEST_NUMBERED_COLUMNS and fields in counts:
        return first + 1
    # A damaged first row must not pass for a title, which would shift this file against others.
    before = forms[first - 1] if 0 < first <= len(forms) else ()
    names = [field for field in dialect.fields(head[first - 1][1]) if field] if before else []
    numbered = names == [str(n) for n in range(len(names))]
    is_damaged_row = sum(before) > max(sum(form) / 2, 1) and not numbered
    is_damaged_row |= first > 0 and _lacks_values(dialect, form, head[first - 1][1])
    return first - 1 if is_damaged_row else first


def _unread(
    path: Path, dialect: Dialect, form: tuple[bool, ...], title: Sequence[Line], row: str
) -> list[str]:
    """Return notices of the columns that hold no numbers, and of rows that pass for the title."""
    fields, notices = dialect.fields(row), []
    names = dialect.fields(title[-1][1].lstrip("#%/! ")) if title else []
    is_named = bool(named_pairs(names))
    cells = zip_longest(fields, form, names if is_named else ())
    columns = [
        name or place
        for place, (field, is_number, name) in enumerate(cells)
        if not is_number and (field or name) and not _DATE_OR_TIME.search(field or "")
    ]
    if columns and (len(names) >= len(form) or not is_named):
        notices.append(
            f"These columns of {path} hold no numbers, and are left out: {listed(columns)}."
        )
    rows = [n for n, line in title[:-1] if not _is_comment(line) and dialect.form(line) == form]
    if rows and (not is_named or title[-1][1] in (line for _, line in title[:-1])):
        notices.append(
            f"The rows of {path} are taken to start after line {title[-1][0]}, so the numbers on "
            f"these lines are left out: {listed(rows)}."
        )
    return notices


def _copy_rows(
    path: Path,
    dialect: Dialect,
    form: tuple[bool, ...],
    lines: Iterator[Line],
    out: IO[bytes],
    empty: list[int],
) -> tuple[int, list[str]]:
    """Write the rows' numbers to `out`, and return how many rows there were, and any notice.

    Lines of another form may end the file. Among the rows they are refused.

    empty: as for `_lines`.
    """
    places = [place for place, is_number in enumerate(form) if is_number]
    block: list[complex | None] = []
    rows, stray, first, last, commented = 0, None, 0, 0, []
    dtype = complex if dialect.is_complex else float
    for number, line in lines:
        if _is_comment(line):
            cells = dialect.form(line.lstrip("#%/! "))
            if len(cells) == len(form) and 2 * sum(cells) >= sum(form):
                commented.append(number)
            continue
        fields = dialect.fields(line)
        values = [dialect.number(fields[n]) for n in places] if len(fields) == len(form) else [None]
        if None in values:
            problem = f"has {len(fields)} columns, and the others have {len(form)}"
            if len(fields) == len(form):
                shown = fields[places[values.index(None)]][:SHOWN_CHARACTERS]
                problem = f"has {shown!r} in place of a number"
            stray = stray or (number, problem)
        elif stray:
            raise CaptureError(
                f"Line {stray[0]} of the text in {path} {stray[1]}. Correct that line, or split "
                "the file there."
            )
        else:
            block += values
            rows, first, last = rows + 1, first or number, number
        if len(block) >= BLOCK_VALUES:
            out.write(np.array(block, dtype).tobytes())
            block = []
    out.write(np.array(block, dtype).tobytes())
    out.flush()
    notices = []
    if skipped := sorted([*commented, *(number for number in empty if first < number < last)]):
        notices.append(
            f"These rows of {path} are empty or commented out, so the samples on either side are "
            f"joined: line {listed(skipped)}. If samples are missing there, split the file."
        )
    if stray:
        notices.append(
            f"{path} is read up to line {stray[0]}, which {stray[1]}. The rest is left out."
        )
    return rows, notices


def read_table(path: Path, encoding: str, out: IO[bytes]) -> TextTable:
    """Parse the text once, a line at a time, into `out`, and return what it held."""
    with path.open(encoding=encoding, errors="replace") as file:
        empty: list[int] = []
        lines, head, size = _lines(path, file, empty), list[Line](), 0
        for line in lines:
            head.append(line)
            size += len(line[1])
            if len(head) == HEAD_LINES or size > HEAD_CHARACTERS:
                break
        numeric = [line for _, line in head if _is_mostly_digits(line) and not _is_comment(line)]
        stride = len(numeric) // TYPICAL_LINES | 1  # It is odd, in case two kinds of row alternate.
        typical = numeric[len(numeric) // TITLE_DIVISOR :: stride]
        dialect = guess_dialect(typical)
        check_marks(path, dialect, typical)
        form = Counter(map(dialect.form, typical)).most_common(1)[0][0] if typical else ()
        if not any(form):
            raise CaptureError(
                f"{path} is text, but holds no table of numbers in its first {HEAD_LINES} lines. "
                "Save one row for each sample, with a column for each I and each Q."
            )
        first = _first_row(dialect, form, head)
        rows, notices = _copy_rows(path, dialect, form, chain(head[first:], lines), out, empty)
    row = next(line for line in typical if dialect.form(line) == form)
    notices += _unread(path, dialect, form, head[:first], row)
    title = tuple(line.lstrip("#%/! ") for _, line in head[:first])
    headings = tuple(
        tuple(field for field, is_number in zip(fields, form, strict=True) if is_number)
        for fields in map(dialect.fields, title)
        if len(fields) == len(form)
    )
    dtype = np.dtype(complex if dialect.is_complex else float)
    return TextTable(rows, sum(form), dtype, title, headings, tuple(notices))
