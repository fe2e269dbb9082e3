"""This module keeps sums over consecutive frames, in memory that does not grow with the frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: At least half of these are in use in a long run, which is enough for a standard error. It is
#: even.
MAX_BATCHES = 64


class Batches:
    """Batches adds up an array for each frame, in at most 64 batches of equally many frames.

    A batch starts as one frame. When all are full, neighbours are merged in pairs. Two instances
    that were given equally many frames have the same batches, so they can be compared in pairs.
    """

    def __init__(self) -> None:
        self.frames, self.frames_per_batch = 0, 1
        self._sums: NDArray[Any] = np.zeros(0)

    def add(self, values: NDArray[Any]) -> None:
        """Add the next frame's values, which must have the shape of the first frame's."""
        if not self.frames:
            self._sums = np.zeros((MAX_BATCHES, *values.shape))
        if self.frames == MAX_BATCHES * self.frames_per_batch:
            for index in range(MAX_BATCHES):  # In place: each becomes the sum of a pair, or empty.
                self._sums[index] = self._sums[2 * index : 2 * index + 2].sum(axis=0)
            self.frames_per_batch *= 2
        self._sums[self.frames // self.frames_per_batch] += values
        self.frames += 1

    @property
    def sums(self) -> NDArray[Any]:
        """Return the (batches, ...) sums. The last batch may hold fewer frames than the others."""
        return self._sums[: -(-self.frames // self.frames_per_batch)]
