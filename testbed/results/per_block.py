"""This module logs each block's results, as rows of a CSV file or as columns in memory."""

import csv
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from analysis.numerics import decibels
from captures.files import new_file
from testbed.files import PathLike
from testbed.receiver.receiver import FrameScore
from testbed.wording import as_csv_field

COLUMNS = (
    *("frame", "time_s", "block", "estimator", "sinr_db", "predicted_sinr_db"),
    *("best_sinr_db", "basis", "capture"),
)
FLOOR_DB = -99.0  # For a block in which the user was not found at all.


class BlockLog:
    """A BlockLog takes one row for each block and estimator.

    write: is called with each row. keep: keep the rows in memory, as `columns`.
    wanted: whether the rows go anywhere at all.
    """

    def __init__(self, write: Callable[[list[Any]], object] | None, keep: bool) -> None:
        self._write, self.wanted = write, keep or write is not None
        self.columns: dict[str, list[Any]] | None = {c: [] for c in COLUMNS} if keep else None

    def add(self, capture: Path, score: FrameScore, shown: Collection[str]) -> None:
        """Log the blocks of one frame, for the estimators in `shown`."""
        if not self.wanted:
            return
        best = [None] * score.blocks if score.best_sinrs is None else decibels(score.best_sinrs)
        for block in range(score.blocks):
            for name in (one for one in shown if one in score.estimators):
                outcome = score.estimators[name].outcome
                sinrs = (outcome.sinrs[block], outcome.combiners.predicted_sinrs[block])
                row = [score.frame, score.time_s, block, name]
                row += [max(float(decibels(sinr)), FLOOR_DB) for sinr in sinrs]
                row += [best[block], "measured" if outcome.measured else "predicted", str(capture)]
                if self._write is not None:
                    self._write([as_csv_field(item) for item in row])
                for column, item in zip((self.columns or {}).values(), row, strict=False):
                    column.append(item)


@contextmanager
def block_log(wanted: PathLike | bool | None) -> Iterator[BlockLog]:
    """Open a BlockLog for the length of a `with` block.

    wanted: a new CSV file, which is written as frames come; or True, to keep the columns.
    """
    if wanted is None or isinstance(wanted, bool):
        yield BlockLog(None, keep=bool(wanted))
        return
    with (
        new_file(Path(wanted)) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        yield BlockLog(writer.writerow, keep=False)
