"""This module has the lifted LDPC codes of TS 38.212, 5.3.2, and their encoder."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from analysis.numerics import IntArray
from testbed.waveforms.nr.base_graphs import BASE_GRAPHS

#: Each lifting size, and the set that it belongs to (Table 5.3.2-1).
LIFTING_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
#: Every later row adds one parity column, which no other row checks.
CORE_ROWS = 4


@dataclass(frozen=True, eq=False)
class LdpcCode:
    """An LdpcCode is a base graph whose edges are lifted to cyclic shifts of size `lifting`.

    Check i of a row takes bit (i + shift) mod `lifting` from the column of each of its edges.
    """

    lifting: int
    row_starts: IntArray  #: (rows + 1,): where each row's edges begin.
    columns: IntArray  #: (edges,)
    shifts: IntArray  #: (edges,)

    @property
    def rows(self) -> int:
        return len(self.row_starts) - 1

    @property
    def width(self) -> int:
        """Return the number of columns, including the first two, which are never sent."""
        return int(self.columns[-1]) + 1

    @property
    def message_columns(self) -> int:
        return self.width - self.rows

    def encode(self, messages: IntArray) -> IntArray:
        """Return the (n, width * lifting) codewords c of (n, bits) messages, for which H c = 0.

        Each starts with its message, filled up with zeros (TS 38.212, 5.3.2).
        """
        size, first_parity = self.lifting, self.message_columns
        words = np.zeros((len(messages), self.width, size), np.uint8)
        words.reshape(len(messages), -1)[:, : messages.shape[1]] = messages

        def checks(start: int, stop: int) -> IntArray:
            total = np.zeros((len(messages), 2 * size), np.uint8)
            for column, shift in zip(
                self.columns[start:stop], self.shifts[start:stop], strict=True
            ):
                total[:, size - shift : 2 * size - shift] ^= words[:, column]
            return total[:, :size] ^ total[:, size:]

        # In the sum of the core rows all parity cancels, but for one shift of its first column.
        core = self.row_starts[CORE_ROWS]
        shift = np.bitwise_xor.reduce(self.shifts[:core][self.columns[:core] == first_parity])
        words[:, first_parity] = np.roll(checks(0, core), shift, axis=1)
        for row in range(self.rows):
            if row != CORE_ROWS - 1:
                start, stop = self.row_starts[row : row + 2]
                words[:, self.columns[stop - 1]] = checks(start, stop - 1)
        return words.reshape(len(messages), -1)


@cache
def ldpc_code(base_graph: int, lifting: int) -> LdpcCode:
    """Return the code of base graph 1 or 2 at that lifting size (TS 38.212, 5.3.2)."""
    row_starts, columns, shifts = [0], [], []
    for row in BASE_GRAPHS[base_graph].split(";")[:-1]:
        for entry in row.split():
            column, _, sets = entry.partition(":")
            columns.append(int(column))
            shifts.append(int(sets.split(",")[LIFTING_SETS[lifting]]) % lifting if sets else 0)
        row_starts.append(len(columns))
    return LdpcCode(lifting, np.array(row_starts), np.array(columns), np.array(shifts))
