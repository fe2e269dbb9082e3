"""This module parses a table of numbers in a text file, as instruments and spreadsheets save it."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path
from typing import IO

import numpy as np

from captures.errors import CaptureError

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
#: The commas and points of this many columns stand for all the others.
JUDGED_COLUMNS = 64
#: Samples are negative about half of the time, and so between these shares.
NEGATIVE_SHARES = (0.1, 0.9)
#: In this many rows, a column of samples is never without a negative value by chance.
FEWEST_ROWS_FOR_SIGNS = 32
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
_IMAGINARY = re.compile(r"[0-9.][ij]\b")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SHORT_WHOLE = re.compile(r"[+-]?[0-9]{1,3}")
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
            or len(_IMAGINARY.findall(text)) > len(text) / LONGEST_VALUE_CHARACTERS
            or text.count(",") > FEWEST_COMMAS
        )
        if is_plain and has_rows and not _CONTROL.search(text):
            return name
    return None


def _closed_up(line: str) -> str:
    """Return the line without the spaces inside its complex values, so that 1 + 2i is one field."""
    return re.sub(r"(?<=[0-9.]) *([+-]) +(?=[-0-9.])", r"\1", line).replace("+-", "-")


@dataclass(frozen=True)
class Dialect:
    """A Dialect is how a file writes its numbers. Its `separator` is None for spaces."""

    separator: str | None
    decimal_comma: bool
    is_complex: bool

    def fields(self, line: str) -> list[str]:
        """Split a line into its fields, without quotes, and without empty ones at the end."""
        line = _closed_up(line) if self.is_complex else line
        if '"' in line:
            fields = next(
                csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True)
            )
        else:
            fields = line.split(self.separator)
        fields = [field.strip(" \t'") for field in fields]
        while fields and fields[-1] in ("", ";"):
            fields.pop()
        return fields

    def number(self, field: str) -> complex | None:
        """Return the field's value, or None if it is not a number."""
        if self.decimal_comma:
            field = field.replace(".", "?").replace(",", ".")
        try:
            return complex(re.sub(r"i(?=\)?$)", "j", field)) if self.is_complex else float(field)
        except ValueError:
            return None

    def form(self, line: str) -> tuple[bool, ...]:
        """Return which of the line's fields are numbers."""
        return tuple(self.number(field) is not None for field in self.fields(line))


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


def _lines(path: Path, file: IO[str]) -> Iterator[Line]:
    """Yield the lines that are not blank, with plain spaces and minus signs."""
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), start=1):
        if len(line) == MAX_LINE_CHARACTERS:
            raise CaptureError(
                f"Line {number} of {path} is over {MAX_LINE_CHARACTERS} characters, which is the "
                "limit. Save the text with one row for each sample."
            )
        line = line if line.isascii() and line[:-1].isprintable() else line.translate(_PLAIN)
        if line.strip(' \t\n,;|"'):
            yield number, line.rstrip().lstrip(" ")


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//", "!"))


def _is_mostly_digits(line: str) -> bool:
    start = line[:JUDGED_CHARACTERS]
    return len(re.findall("[0-9]", start)) > len(re.findall("[A-Za-z]", start))


def _dialect(lines: Sequence[str]) -> Dialect:
    """Guess the dialect of lines that are mostly rows of numbers."""
    bare = [re.sub(r'"[^"]*"', "0", _closed_up(line)).rstrip(" \t,;|") for line in lines]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    spaced = most(r"^[^ ,]+(,[^ ,]+)?( +[^ ,]+(,[^ ,]+)?)+$")
    patterns = {";": ";", "|": r"\|", "\t": r"[^,]\t", ",": "(?!)" if spaced else ","}
    separator = next((mark for mark, pattern in patterns.items() if most(pattern)), None)
    is_complex = 2 * sum(bool(_IMAGINARY.search(line)) for line in lines) > len(lines)
    point, comma = (Dialect(separator, choice, is_complex) for choice in (False, True))
    return max(point, comma, key=lambda one: sum(sum(one.form(line)) for line in lines))


def _first_row(dialect: Dialect, form: tuple[bool, ...], head: Sequence[Line]) -> int:
    """Return the index in `head` at which the title ends and the rows of that form begin."""
    forms = [() if _is_comment(line) else dialect.form(line) for _, line in head[:TITLE_LINES]]
    rows = (n for n, (_, line) in enumerate(head) if dialect.form(line) == form)
    first = next(n for n in rows if not _is_comment(head[n][1]))
    for n in range(first, min(first + TITLE_ROWS, len(forms) - TITLE_ROWS)):
        first = n + 1 if len(forms[n]) == len(form) and not any(forms[n]) else first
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
    return first - 1 if is_damaged_row else first


def _check_marks(path: Path, dialect: Dialect, rows: Sequence[str]) -> None:
    """Refuse commas and points that could be read in two ways."""
    table = [dialect.fields(row)[:JUDGED_COLUMNS] for row in rows]
    columns = list(zip(*table, strict=False))
    for column in columns:
        grouped = [field for field in column if _GROUPED.fullmatch(field)]
        whole = sum(bool(_SHORT_WHOLE.fullmatch(field)) for field in column)
        has_large = any(re.fullmatch(r"[+-]?[0-9]{3}", field) for field in column)
        if grouped and has_large and len(grouped) + whole == len(column):
            raise CaptureError(
                f"In {path}, {grouped[0]} could be a decimal or a number of thousands. Save the "
                "text without a thousands separator."
            )
    if dialect.separator != "," or dialect.decimal_comma or any("." in row for row in rows):
        return
    # A decimal comma makes two columns of each: one with the sign, and one never negative.
    negative = [np.mean([field.startswith("-") for field in column]) for column in columns]
    fewest, most = NEGATIVE_SHARES
    halves = sum(fewest < a < most and b == 0 for a, b in pairwise(negative))
    padded = any(re.match(r"0[0-9]", b) and len(a) != len(b) for r in table for a, b in pairwise(r))
    ragged = len({len(row) for row in table[:-1]}) > 1
    by_sign = len(rows) >= FEWEST_ROWS_FOR_SIGNS and halves >= max((len(columns) - 1) // 2, 1)
    if by_sign or (padded and (ragged or any("-0" in row for row in table))):
        raise CaptureError(
            f"{path} is text that seems to use the comma both as its decimal mark and between its "
            "columns, so its numbers cannot be told apart. Save it with decimal points, or with "
            "semicolons or tabs between the columns."
        )


def _copy_rows(
    path: Path, dialect: Dialect, form: tuple[bool, ...], lines: Iterator[Line], out: IO[bytes]
) -> tuple[int, list[str]]:
    """Write the rows' numbers to `out`, and return how many rows there were, and any notice.

    Lines of another form may end the file. Among the rows they are refused.
    """
    places = [place for place, is_number in enumerate(form) if is_number]
    block: list[complex | None] = []
    rows, stray = 0, None
    dtype = complex if dialect.is_complex else float
    for number, line in lines:
        if _is_comment(line):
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
            rows += 1
        if len(block) >= BLOCK_VALUES:
            out.write(np.array(block, dtype).tobytes())
            block = []
    out.write(np.array(block, dtype).tobytes())
    out.flush()
    if stray is None:
        return rows, []
    return rows, [f"{path} is read up to line {stray[0]}, which {stray[1]}. The rest is left out."]


def read_table(path: Path, encoding: str, out: IO[bytes]) -> TextTable:
    """Parse the text once, a line at a time, into `out`, and return what it held."""
    with path.open(encoding=encoding, errors="replace") as file:
        lines, head, size = _lines(path, file), list[Line](), 0
        for line in lines:
            head.append(line)
            size += len(line[1])
            if len(head) == HEAD_LINES or size > HEAD_CHARACTERS:
                break
        numeric = [line for _, line in head if _is_mostly_digits(line) and not _is_comment(line)]
        stride = len(numeric) // TYPICAL_LINES | 1  # It is odd, in case two kinds of row alternate.
        typical = numeric[len(numeric) // TITLE_DIVISOR :: stride]
        dialect = _dialect(typical)
        _check_marks(path, dialect, typical)
        form = Counter(map(dialect.form, typical)).most_common(1)[0][0] if typical else ()
        if not any(form):
            raise CaptureError(
                f"{path} is text, but holds no table of numbers in its first {HEAD_LINES} lines. "
                "Save one row for each sample, with a column for each I and each Q."
            )
        first = _first_row(dialect, form, head)
        rows, notices = _copy_rows(path, dialect, form, chain(head[first:], lines), out)
    title = tuple(line.lstrip("#%/! ") for _, line in head[:first])
    headings = tuple(
        tuple(field for field, is_number in zip(fields, form, strict=True) if is_number)
        for fields in map(dialect.fields, title)
        if len(fields) == len(form)
    )
    dtype = np.dtype(complex if dialect.is_complex else float)
    return TextTable(rows, sum(form), dtype, title, headings, tuple(notices))
