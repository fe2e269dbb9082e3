"""This module formats the figures of any `Result` as rows of text, for a terminal or a page."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from testbed.results.contests import Entry
from testbed.results.result import Comparison, Result
from testbed.results.shortlist import main_contests, shortlist
from testbed.results.summary import EstimatorResult
from testbed.wording import plus_minus, value_in_words

TERMINAL_COLUMNS = 80
#: From here on, a figure is shorter with an exponent than written out.
EXPONENT_FROM = 1e5
#: A short table has at most so many points, so that it fits a screen with its answer.
MOST_POINTS = 12
OUTCOMES = {1: "wins", 0: "draws", -1: "loses", None: "no call"}
THROUGHPUT_LEGEND = (
    "The rate is what the SINR would allow. The user sends at a share (the back-off) of the rate "
    "that the estimator predicts. If that is too fast, the block is lost, which is an outage. The "
    "throughput is what gets through."
)
DECODED_LEGEND = (
    "The block error rate (BLER) is the share of slots whose CRC fails. The decoded goodput is the "
    "payload that got through, at the MCS that was sent. The predicted goodput is not decoded: it "
    "is what link adaptation would reach, if it chose each slot's MCS from the slots before it."
)
Rows = list[tuple[str, ...]]


def width(rows: Sequence[Sequence[str]]) -> int:
    """Return the rows' width in characters, with two spaces between columns."""
    columns = zip(*(row for row in rows if len(row) > 1), strict=True)
    return sum(2 + max(len(x) for entry in one for x in entry.split("\n")) for one in columns) - 2


def for_terminal(rows: Rows, spare: Iterable[str]) -> Rows:
    """Return the rows fitted to a terminal, with each group's title padded to a full row.

    spare: the headings of the columns that may be dropped to fit, the least needed first.
    """
    rows = [row + ("",) * (len(rows[0]) - len(row)) for row in rows]
    for heading in spare:
        if heading in rows[0] and width(rows) > TERMINAL_COLUMNS:
            place = rows[0].index(heading)
            rows = [row[:place] + row[place + 1 :] for row in rows]
    return rows


def side_by_side(rows: Rows, repeated: int) -> list[Rows]:
    """Return the columns in as many tables as a terminal needs. The first few are in each."""
    columns = list(zip(*rows, strict=True))
    parts = [columns[: repeated + 1]]
    for column in columns[repeated + 1 :]:
        if width(list(zip(*parts[-1], column, strict=True))) > TERMINAL_COLUMNS:
            parts.append(columns[:repeated])
        parts[-1].append(column)
    return [list(zip(*part, strict=True)) for part in parts]


def basis_word(basis: str, emulated: bool) -> str:
    """Return the word for a figure's basis. Nothing from the emulator is called measured."""
    return "emulated" if emulated and basis == "measured" else basis


def short(value: float | None) -> str:
    """Return a number to about three figures, in few characters; or "-" for None."""
    if value is None:
        return "-"
    if value >= EXPONENT_FROM:
        return f"{value:.1e}".replace("e+0", "e")
    return f"{value:.{min(max(2 - int(math.log10(max(value, 1))), 0), 2)}f}"


def megabits(bits_per_s: float | None) -> str:
    """Return a rate in Mbit/s, to about three figures."""
    return short(bits_per_s and bits_per_s / 1e6)


@dataclass(frozen=True)
class Column:
    """A Column has its heading, and makes its text from one estimator's figures."""

    heading: str
    text: Callable[[Any], str]


SINR = Column("SINR\ndB", lambda one: f"{one.sinr_db:.1f}")
RATE = Column("rate\nbit/s/Hz", lambda one: f"{one.rate:.2f}")
OUTAGE = Column("outage", lambda one: f"{one.outage:.0%}")
THROUGHPUT = Column(
    "throughput\nbit/s/Hz", lambda one: plus_minus(one.throughput, one.throughput_ci)
)
TO_LS = Column("ratio\nto ls", lambda one: short(one.ratio_to_ls))
TIME = Column("time\nms", lambda one: short(one.time_ms))
MSE = Column("MSE\n/noise²", lambda one: short(one.mse))
BLER = Column("BLER", lambda one: f"{one.bler:.1%}")
GOODPUT = Column("decoded\ngoodput\nMbit/s", lambda one: megabits(one.goodput_bps))
#: The tables of an analysis and of a live run both begin with these, the answer first.
MAIN_COLUMNS = (THROUGHPUT, SINR, RATE, OUTAGE, TO_LS)
DECODED_COLUMNS = (
    BLER,
    Column("95% interval\nof the BLER", lambda one: "{:.1%} to {:.1%}".format(*one.bler_ci)),
    GOODPUT,
    Column("its 95%\ninterval", lambda one: " to ".join(map(megabits, one.goodput_bps_ci or ()))),
    Column("predicted\ngoodput\nMbit/s", lambda one: megabits(one.predicted_goodput_bps)),
)


def basis_column(emulated: bool) -> Column:
    """Return the column that says whether a hybrid array's figures are measured or predicted."""
    return Column("basis", lambda one: basis_word(one.basis, emulated))


def by_estimator(
    result: Result,
    names: Iterable[str],
    columns: Sequence[Column],
    keep: Callable[[EstimatorResult], bool] = lambda one: True,
) -> Rows:
    """Return the headings, and a row for each comparison and each of those estimators in it."""
    wanted = list(names)
    return [(*setting_headings(result), "estimator", *(one.heading for one in columns))] + [
        (
            *map(value_in_words, comparison.settings.values()),
            name,
            *(one.text(comparison.estimators[name]) for one in columns),
        )
        for comparison in result.comparisons
        for name in wanted
        if name in comparison.estimators and keep(comparison.estimators[name])
    ]


def across_points(
    comparisons: Sequence[Comparison],
    names: Iterable[str],
    text: Callable[[Comparison, EstimatorResult], str],
) -> Rows:
    """Return a row for each of those estimators: its name, and one figure at each point."""
    return [
        (
            name,
            *(
                text(at, at.estimators[name]) if name in at.estimators else "-"
                for at in comparisons
            ),
        )
        for name in names
    ]


def short_columns(result: Result, text: Callable[[Comparison, Entry], str]) -> Rows:
    """Return the columns of a short table of points: the first contest, and the throughputs."""
    points, columns = result.comparisons, list[tuple[str, ...]]()
    for each in main_contests(result)[:1]:
        title = next(filter(None, each)).title
        columns.append((title, *(OUTCOMES[one.sign] if one else "-" for one in each)))
    for series in shortlist(result):
        figures = (text(at, e) if e else "-" for at, e in zip(points, series.entries, strict=True))
        heading = series.label.replace(" ", "\n").replace("-pooled", "-\npooled")
        columns.append((heading, *figures))
    return columns


def short_rows(columns: Rows) -> Rows:
    """Return the columns as rows: the headings, and evenly spaced points if there are many."""
    headings, *rows = zip(*columns, strict=True)
    count = min(len(rows), MOST_POINTS)
    return [headings, *(rows[n * (len(rows) - 1) // max(count - 1, 1)] for n in range(count))]


def short_legend(result: Result) -> str:
    """Return the text that explains `short_columns` and `short_rows`."""
    sentences = [
        f"{next(filter(None, each)).title} wins or loses against the best baseline, at 95% "
        "confidence; a draw is too close to call."
        for each in main_contests(result)[:1]
    ]
    sentences += (
        f"The {one.role.replace(', pooled', ' that pools')} is {' or '.join(one.names)}."
        for one in shortlist(result)
        if one.role.startswith("best baseline") or len(one.names) > 1
    )
    if len(result.comparisons) > MOST_POINTS:
        sentences.append(f"These are {MOST_POINTS} of the {len(result.comparisons)} points.")
    return " ".join(sentences)


def setting_headings(result: Result) -> list[str]:
    """Return the short name of each setting that sets the result's points apart."""
    return [key.rpartition(".")[2] for key in result.comparisons[0].settings]


def decoded(
    result: Result, names: Iterable[str], columns: Sequence[Column] = DECODED_COLUMNS
) -> Rows:
    """Return the table of decoded bits. It is empty if the waveform carries none."""
    rows = by_estimator(result, names, columns, lambda one: one.bler_ci is not None)
    return rows if rows[1:] else []


def basis_legend(bases: Iterable[str], emulated: bool = False) -> str:
    """Return a sentence for each basis that occurs, each with a space in front."""
    loaded = "the weights were loaded into the array, and scored on the data that it then received."
    meanings = {
        "measured": f" Measured: {loaded}",
        "emulated": f" Emulated: {loaded}",
        "predicted": " Predicted: the weights were computed but never loaded into the array. "
        "`testbed capture --online` loads them.",
        "partly predicted": " Partly predicted: only some of the captures had the weights loaded.",
    }
    return "".join(meanings[basis_word(basis, emulated)] for basis in sorted(set(bases)))
