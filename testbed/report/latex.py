"""This module writes a result's main table as LaTeX, in ASCII, for which no package is needed."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from testbed.report.labels import axis_of
from testbed.results import tables
from testbed.results.result import Result
from testbed.wording import value_in_words

#: So many letters of a table fit into one column of an IEEE paper, and into two.
COLUMN_LETTERS, PAGE_LETTERS = 62, 128
#: The gap between two columns is as wide as so many letters.
GAP_LETTERS = 2
#: A user's words are wrapped at so many letters.
CELL_LETTERS = 34
#: LaTeX holds only 18 floats back, so the pages are cleared after so many tables.
MOST_FLOATS = 16
_SYMBOLS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    **{sign: f"{{{sign}}}" for sign in "[]*-`"},  # They would join with what stands before them.
    **{"\\": r"$\backslash$", "~": r"$\sim$", "^": r"\^{}", '"': r"\texttt{\char34}"},
    **{"±": r"$\pm$", "°": r"$^\circ$", "µ": r"$\mu$", "²": "$^2$", "ß": r"{\ss}", "ø": r"{\o}"},
    **{"\N{MULTIPLICATION SIGN}": r"$\times$", "\N{MINUS SIGN}": "$-$", "\N{EN DASH}": "--"},
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{"Δ": r"$\Delta$", "Σ": r"$\Sigma$", "Ω": r"$\Omega$"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_COLUMNS = (tables.SINR, tables.RATE, tables.OUTAGE, tables.THROUGHPUT)


def _letter(letter: str) -> str:
    """Return one character as LaTeX. One that plain LaTeX lacks is given by its Unicode number."""
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter.isspace():
        return " "
    if letter.isascii() and letter.isprintable():
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(letter):04X})"


def escaped(text: str) -> str:
    """Return LaTeX that prints the text, and runs none of it."""
    written = "".join(map(_letter, unicodedata.normalize("NFC", text)))
    written = re.sub(r"^\{-\}(?=\d)", "$-$", written)
    return re.sub(r"\{-\}(?!\{-\})", "-", written)  # Only two in a row make a dash.


def _lines(cell: str) -> list[str]:
    return [line for part in cell.split("\n") for line in textwrap.wrap(part, CELL_LETTERS)]


def _cell(cell: str, side: str) -> str:
    written = [escaped(line) for line in _lines(cell)]
    if len(written) <= 1:
        return "".join(written)
    return f"\\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}" + r"\\".join(written) + r"\end{tabular}"


def _letters(rows: Sequence[Sequence[str]]) -> int:
    """Return the table's width in letters."""
    return sum(
        GAP_LETTERS + max((len(line) for cell in column for line in _lines(cell)), default=0)
        for column in zip(*rows, strict=True)
    )


def _table(rows: Sequence[Sequence[str]], headings: int, caption: str) -> str:
    """Return one float, whose first so many rows are its headings."""
    kind = "table" if _letters(rows) <= COLUMN_LETTERS else "table*"
    sides = "l" + "r" * (len(rows[0]) - 1)
    body = [" & ".join(map(_cell, row, sides)) + r" \\" for row in rows]
    return "\n".join(
        [
            f"\\begin{{{kind}}}",
            f"\\caption{{{escaped(caption)}}}",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.2}",
            f"\\begin{{tabular}}{{{sides}}}",
            *(r"\hline", *body[:headings], r"\hline", *body[headings:], r"\hline"),
            r"\end{tabular}",
            f"\\end{{{kind}}}\n",
        ]
    )


def _heading(column: tables.Column) -> str:
    """Return a column's name with a capital, over its unit in brackets if it has one."""
    words, _, unit = column.heading.rpartition("\n")
    text = f"{words}\n({unit})" if words else unit
    return text[0].upper() + text[1:]


def _by_estimator(result: Result) -> tables.Rows:
    """Return the table of one comparison, with a column for each figure."""
    (point,) = result.comparisons
    is_decoded = all(one.bler is not None for one in point.estimators.values())
    columns = [*_COLUMNS, *((tables.BLER, tables.GOODPUT) if is_decoded else ())]
    rows = [("Estimator", *map(_heading, columns))]
    rows += tables.by_estimator(result, result.names, columns)[1:]
    if point.bound_rate is not None:
        rate = f"{point.bound_rate:.2f}"
        rows.append(("bound", *(rate if one is tables.RATE else "" for one in columns)))
    return rows


def _by_point(result: Result) -> tables.Rows:
    """Return the throughputs with a column for each point, under a row for each setting."""
    points, rows = result.comparisons, tables.Rows()
    for key in points[0].settings:
        label, values = axis_of(key, [point.settings[key] for point in points])
        rows.append((label, *map(value_in_words, values)))
    rows += tables.across_points(points, result.names, lambda _, one: tables.THROUGHPUT.text(one))
    if all(point.bound_rate is not None for point in points):
        rows.append(("bound", *(f"{point.bound_rate:.2f}" for point in points)))
    return rows


def _parts(rows: tables.Rows) -> Iterator[tables.Rows]:
    """Split the columns among tables that fit a page, each of which repeats the first."""
    start = 1
    for stop in range(2, len(rows[0])):
        if _letters([(row[0], *row[start : stop + 1]) for row in rows]) > PAGE_LETTERS:
            yield [(row[0], *row[start:stop]) for row in rows]
            start = stop
    yield [(row[0], *row[start:]) for row in rows]


def main_table(result: Result, notes: Sequence[str]) -> str:
    """Return the table as one float, or as several if it is wider than a page.

    notes: sentences for the caption, on what was measured and what qualifies it.
    """
    points = result.comparisons
    figures = [one for point in points for one in point.estimators.values()]
    sentences = ["Throughput in bit/s/Hz."]
    if any(one.throughput_ci for one in figures):
        sentences = ["Throughput in bit/s/Hz, ± the wider side of its 95% interval."]
    if all(point.bound_rate is not None for point in points):
        sentences.append("The bound is the rate with perfect knowledge.")
    told = (name for name in result.names if result.scored[name].needs_truth)
    sentences += [*(f"{name} is given the true angles." for name in told), *notes]
    if any(point.estimators and not point.names_winners for point in points):
        sentences.append("There were too few independent scenes to rank the estimators.")
    if any(point.error for point in points):
        sentences.append("A point with no figures failed.")
    caption, headings = " ".join(filter(None, sentences)), len(points[0].settings)
    rows = _by_point(result) if headings else _by_estimator(result)
    return "\n".join(
        _table(part, headings or 1, "Throughput in bit/s/Hz, continued." if index else caption)
        + ("" if (index + 1) % MOST_FLOATS else "\\clearpage\n")
        for index, part in enumerate(_parts(rows))
    )
