"""This module tells how a text file writes its numbers: its separator and its decimal mark."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from captures.errors import CaptureError

#: The commas and points of this many columns stand for all the others.
JUDGED_COLUMNS = 64
#: Samples are negative about half of the time, and so between these shares.
NEGATIVE_SHARES = (0.1, 0.9)
#: In this many rows, a column of samples is never without a negative value by chance.
FEWEST_ROWS_FOR_SIGNS = 32
IMAGINARY = re.compile(r"[0-9.][ij]\b")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SHORT_WHOLE = re.compile(r"[+-]?[0-9]{1,3}")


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


def guess_dialect(lines: Sequence[str]) -> Dialect:
    """Guess the dialect of lines that are mostly rows of numbers."""
    bare = [re.sub(r'"[^"]*"', "0", _closed_up(line)).rstrip(" \t,;|") for line in lines]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    spaced = most(r"^[^ ,]+(,[^ ,]+)?( +[^ ,]+(,[^ ,]+)?)+$")
    patterns = {";": ";", "|": r"\|", "\t": r"[^,]\t", ",": "(?!)" if spaced else ","}
    separator = next((mark for mark, pattern in patterns.items() if most(pattern)), None)
    is_complex = 2 * sum(bool(IMAGINARY.search(line)) for line in lines) > len(lines)
    point, comma = (Dialect(separator, choice, is_complex) for choice in (False, True))
    return max(point, comma, key=lambda one: sum(sum(one.form(line)) for line in lines))


def check_marks(path: Path, dialect: Dialect, rows: Sequence[str]) -> None:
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
