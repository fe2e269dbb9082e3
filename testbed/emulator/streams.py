"""This module draws random numbers by purpose and place, so time can be rendered in any order."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from analysis.numerics import ComplexArray


class Purpose(IntEnum):
    """A Purpose names an independent stream of random numbers. Its value is part of the seed."""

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
    WOBBLE = 11
    USER_LO = 12
    RECEIVER_LO = 13


def generator(seed: int, purpose: Purpose, index: int = 0) -> np.random.Generator:
    """Return the generator for one purpose and one index, which may be negative."""
    return np.random.default_rng([seed, purpose, index % 2**63])


def white_noise(rng: np.random.Generator, rows: int, count: int) -> ComplexArray:
    """Return circular Gaussian noise of unit power, as complex64 (rows, count)."""
    pairs = rng.standard_normal((rows, 2 * count), dtype=np.float32)
    pairs *= np.float32(np.sqrt(0.5))
    return pairs.view(np.complex64)


def stitched(
    tile: Callable[[int], ComplexArray], size: int, start: int, count: int
) -> ComplexArray:
    """Return `count` samples from `start` of a signal whose k-th `size` samples are `tile(k)`."""
    first, last = start // size, (start + count - 1) // size
    joined = np.concatenate([tile(index) for index in range(first, last + 1)], axis=-1)
    return joined[..., start - first * size :][..., :count]
