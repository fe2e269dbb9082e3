"""This module puts numbers and names into text."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 frame" and "2 frames"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def plus_minus(mean: float, interval: Sequence[float] | None, decimals: int = 2) -> str:
    """Return a figure as text, with the wider side of its interval if it has one."""
    if not interval:
        return f"{mean:.{decimals}f}"
    return f"{mean:.{decimals}f} ±{max(interval[1] - mean, mean - interval[0]):.{decimals}f}"


def value_in_words(value: object) -> str:
    """Return the value of a setting as text."""
    if value is None:
        return "not set"
    if isinstance(value, list):
        return f"[{', '.join(map(value_in_words, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def as_csv_field(value: object) -> object:
    """Return a value for a CSV file, such that a spreadsheet does not run it as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def with_interval_ends(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return a CSV row in which each interval NAME_ci is NAME_ci_low and NAME_ci_high."""
    row: dict[str, Any] = {}
    for key, value in figures.items():
        if key.endswith("_ci"):
            row[f"{key}_low"], row[f"{key}_high"] = value or (None, None)
        else:
            row[key] = value
    return row


def as_csv(rows: Sequence[Mapping[str, object]]) -> str:
    """Return the rows as CSV, with a column for every key in the order of first appearance."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in rows for key in row}))
    writer.writeheader()
    writer.writerows({key: as_csv_field(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def format_hz(value: float) -> str:
    """Return a frequency with its unit, as in "2.45 GHz"."""
    for name, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(value) >= size:
            return f"{value / size:.9g} {name}"
    return f"{value:.9g} Hz"
