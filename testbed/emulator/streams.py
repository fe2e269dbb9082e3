"""Random numbers by purpose and place, so that any stretch of time can be made in any order."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from analysis.numerics import ComplexArray


class Purpose(IntEnum):
    FRONT_END = 0
    SCENE = 1
    SIGNAL = 2
    NOISE = 3
    BURSTS = 4
    ARRAY = 5
    CONNECTION = 6
    BUFFERS = 7
    FADING = 8
    ANALOG = 9
    SCHEDULE = 10


def generator(seed: int, purpose: Purpose, index: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, index % 2**63])


def white_noise(rng: np.random.Generator, rows: int, count: int) -> ComplexArray:
    """Unit power, in single precision."""
    pairs = rng.standard_normal((rows, 2 * count), dtype=np.float32)
    pairs *= np.float32(np.sqrt(0.5))
    return pairs.view(np.complex64)


def stitched(
    tile: Callable[[int], ComplexArray], size: int, start: int, count: int
) -> ComplexArray:
    """Samples `start` onward of an endless signal whose k-th `size` samples are `tile(k)`."""
    first, last = start // size, (start + count - 1) // size
    joined = np.concatenate([tile(index) for index in range(first, last + 1)], axis=-1)
    return joined[..., start - first * size :][..., :count]
