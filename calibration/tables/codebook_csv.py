"""This module turns a codebook's CSV file into named arrays, like those of an .npz file."""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from calibration.errors import CalibrationError
from calibration.tables.codebook_names import Label, label_of
from calibration.tables.text import decode, number_in, split_cells

#: Arrays store 64 to 1024 beams. Every capture keeps a copy, and every frame searches them all.
MAX_BEAMS = 4096
#: The most beams for 64 elements take about a third of this.
MAX_TEXT_BYTES = 32 * 2**20
#: A row of these under the header gives the units.
_UNIT_CELLS = {"", "-", "°", "deg", "degrees", "rad", "radians", "db", "linear"}
_UNIT_CELLS |= {"s", "us", "ns", "ps", "samples"}

#: The cells of each row, by line number.
Rows = dict[int, list[str]]
Arrays = dict[str, Any]


def check_beam_count(count: int, path: Path) -> None:
    """Refuse a codebook with too many beams."""
    if count > MAX_BEAMS:
        raise CalibrationError(
            f"{path} has {count} beams, and the limit is {MAX_BEAMS}. Keep those that you use."
        )


def _is_count(values: Any) -> bool:
    """Tell whether the values count up in ones from 0 or 1."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def header_and_rows(path: Path) -> tuple[list[str], Rows]:
    """Return the header, which may be empty, and the rows, without titles or empty columns."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise CalibrationError(
            f"{path} is over {MAX_TEXT_BYTES >> 20} MB. Keep at most {MAX_BEAMS} beams, "
            "or save them as .npz."
        )
    try:
        rows, comment = split_cells(decode(path.read_bytes()))
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        raise CalibrationError(f"{path} cannot be read. Give a CSV, .mat or .npz file.") from error
    header: list[str] = []
    for line, row in list(rows.items()):
        numbers = [number_in(cell) for cell in row if cell]
        is_numbering = len(numbers) > 2 and sum(map(bool, header)) < 2 and None not in numbers[1:]
        is_numbering = is_numbering and _is_count(numbers[numbers[0] is None :])
        has_words = any(letter.isalpha() or letter == "°" for letter in "".join(row))
        units = {cell.strip("[]()").lower() for cell in row}
        is_units = len(row) == len(header) and units <= _UNIT_CELLS
        is_data = not has_words or any(one is not None for one in numbers)
        if is_data and not (is_numbering or is_units):
            break
        header = list(map(" ".join, zip(header, row, strict=True))) if is_units else row
        del rows[line]
    if not rows:
        raise CalibrationError(f"{path} has no rows of numbers. Give a CSV, .mat or .npz file.")
    width = len(next(iter(rows.values())))
    if width > 1 and sum(map(bool, header)) == 1:  # It is a title.
        header = []
    named = [label_of(cell, is_column=True) for cell in comment]
    if not header and len(comment) == width and all(label.role for label in named[1:] or named):
        header = comment if any(comment) else []
    width = len(header) or width
    for line, row in rows.items():
        if any(row[width:]) or any(header[len(row) :]) or (not header and len(row) < width):
            raise CalibrationError(
                f"Line {line} of {path} has {len(row)} cells, and the first has {width}. Give "
                "every line the same columns, with semicolons between them if decimals use commas."
            )
    used = [n for n in range(width) if any(any(r[n : n + 1]) for r in (header, *rows.values()))]
    rows = {line: [row[n] if n < len(row) else "" for n in used] for line, row in rows.items()}
    return [header[n] for n in used if header], rows


def column_numbers(rows: Rows, position: int, name: str, path: Path) -> Any:
    """Return a column's numbers, which are real unless one has an imaginary part."""
    numbers = []
    for line, row in rows.items():
        number = number_in(row[position])
        if number is None or number != number:
            found = repr(row[position][:20]) if row[position] else "an empty cell"
            raise CalibrationError(
                f"Line {line} of {path} has {found} in column {name or position + 1}. "
                "Put a number there."
            )
        numbers.append(number)
    values = np.array(numbers)
    return values if values.imag.any() else values.real


def _unnamed(rows: Rows, counts: Collection[int], path: Path) -> tuple[Arrays, bool]:
    """Return the matrix of a file with no header, and its first column if that is an index."""
    width = len(next(iter(rows.values())))
    check_beam_count(max(len(rows), width - 1), path)
    matrix = np.column_stack([column_numbers(rows, n, "", path) for n in range(width)])
    first = matrix[:, 0]
    if 1 in matrix.shape and matrix.dtype.kind != "c" and np.abs(matrix).max() <= 90:
        return {"azimuths": matrix.ravel()}, True
    is_whole = bool(np.isfinite(first).all() and (first == np.abs(np.rint(first.real))).all())
    is_index = len(rows) > 2 and _is_count(first)
    if not is_index and is_whole and width - 1 in counts:
        is_index = len(rows) not in counts or (matrix.dtype.kind == "c" and first.real.max() > 1)
        if not is_index and (np.diff(first.real) > 0).all():
            raise CalibrationError(
                f"The first column of {path} could be the beams' indices, or a beam. Give a row "
                "for each beam, under a header such as index,phase_0,phase_1."
            )
    if is_index:
        return {"index": first.real, "weights": matrix[:, 1:]}, True
    return {"weights": matrix}, False


def _received(rows: Rows, position: int, path: Path) -> Rows:
    """Return the rows for receiving, from a file that lists the beams of both directions."""
    modes = {row[position].upper() for row in rows.values()}
    if "RX" not in modes or modes - {"RX", "TX"}:
        raise CalibrationError(f"The modes in {path} must be RX or TX, with some RX. Mend them.")
    return {line: row for line, row in rows.items() if row[position].upper() == "RX"}


def element_order(numbers: Any, what: str, path: Path) -> Any:
    """Return the order that sorts the elements' numbers, which must have no gap or repeat."""
    if not _is_count(np.sort(numbers)):
        raise CalibrationError(
            f"In {path}, {what} must name each element once, counted from 0 or 1. "
            "Add the missing ones, or remove the repeated ones."
        )
    return np.argsort(numbers)


def _from_long(columns: Arrays, index: str, element: str, path: Path) -> Arrays:
    """Return the arrays of a file with a row for each beam and element."""
    members: dict[complex, list[int]] = {}
    for row, beam in enumerate(columns[index].tolist()):
        members.setdefault(beam, []).append(row)
    check_beam_count(len(members), path)
    numbers = columns.pop(element)
    picks, every = [], np.unique(numbers)
    for beam, own in members.items():
        if len(own) != len(every) or set(numbers[own]) != set(every):
            raise CalibrationError(
                f"Beam {beam:g} in {path} has {len(own)} rows for {len(every)} elements. "
                "Give each element once in each beam."
            )
        picks.append(np.array(own)[element_order(numbers[own], f"beam {beam:g}", path)])
    arrays = {name: values[np.array(picks)] for name, values in columns.items()}
    for name, values in arrays.items():
        is_of_beam = label_of(name).role in ("index", "azimuth", "elevation", "theta", "phi")
        if is_of_beam and (values == values[:, :1]).all():
            arrays[name] = values[:, 0]
    return arrays


def _named(header: list[str], rows: Rows, path: Path) -> Arrays:
    """Return the arrays of a file with a header. A matrix has a row for each beam."""
    labels = [label_of(name, is_column=True) for name in header]
    roles = ["" if label.numbers else label.role for label in labels]
    if "mode" in roles:
        rows = _received(rows, roles.index("mode"), path)
    if "element" not in roles:
        check_beam_count(len(rows), path)
    check_beam_count(len(header) // 4, path)
    singles: Arrays = {}
    groups: dict[Label, list[tuple[int, Any]]] = {}
    for position, (name, label) in enumerate(zip(header, labels, strict=True)):
        cells = {row[position] for row in rows.values()}
        is_spare = not name and roles.count("index") > 1  # pandas has numbered the rows.
        is_constant = not label.role and len(cells) == 1
        is_unused = "mode" in roles and cells == {""}  # TMYTEK's has columns for two kinds of beam.
        if label.role in ("note", "mode") or is_unused or is_spare or is_constant:
            continue
        if label.role in ("", "unknown") or len(label.numbers) > 1 or name in singles:
            raise CalibrationError(
                f"The column {name[:40]!r} of {path} is unknown or repeated. Remove it, or use "
                "names such as index, phase_deg_0, gain_db_0, real_0, imag_0 or azimuth_deg."
            )
        values = column_numbers(rows, position, name, path)
        if label.numbers:
            group = groups.setdefault(Label(label.role, label.unit, ()), [])
            group.append((label.numbers[0], values))
        else:
            singles[name or "index"] = values
    by_role = {label_of(name).role: name for name in singles}
    if {"index", "element"} <= by_role.keys() and not groups:
        return _from_long(singles, by_role["index"], by_role["element"], path)
    for label, group in groups.items():
        numbers, values = map(np.array, zip(*group, strict=True))
        if label.role == "index":  # There is a column for each beam, and a row for each element.
            counted = singles.pop(by_role.get("element", by_role.get("index", "")), None)
            order = slice(None) if counted is None else element_order(counted, "the rows", path)
            singles |= {"beam indices": numbers, "beam weights": values[:, order]}
        else:
            order = element_order(numbers, f"the columns of {label.role}", path)
            singles[f"{label.role} {label.unit} columns".replace("  ", " ")] = values[order].T
    return singles


def read_csv(path: Path, counts: Collection[int]) -> tuple[Arrays, bool]:
    """Return the file's arrays by name, and whether the rows are known to be the beams.

    counts: how many elements a beam may have.
    """
    header, rows = header_and_rows(path)
    if (numbered := [name for name in header if name]) and all(map(str.isdecimal, numbered)):
        # Bare numbers, as pandas writes them, may count the elements or the beams.
        if len(numbered) not in counts:
            header = [name and f"beam {name}" for name in header]
        elif header[0]:
            header = []
        elif [row[0] for row in rows.values()] == list(map(str, range(len(rows)))):
            header, rows = [], {line: row[1:] for line, row in rows.items()}
    return (_named(header, rows, path), True) if header else _unnamed(rows, counts, path)
