"""This module makes the Gold sequence of the scrambling and the DM-RS (TS 38.211, 5.2.1)."""

import numpy as np

from analysis.numerics import IntArray

_DISCARDED = 1600


def gold(seed: int, length: int) -> IntArray:
    """Return the first `length` bits c(n) = x1(n + 1600) xor x2(n + 1600), for c_init = `seed`."""
    return (_register(1, (3,), length) ^ _register(seed, (1, 2, 3), length))[_DISCARDED:]


def _register(seed: int, taps: tuple[int, ...], length: int) -> IntArray:
    """Return 1600 + `length` bits of x(n + 31) = x(n) xor each x(n + tap), from the seed's bits."""
    bits = np.empty(_DISCARDED + length, np.uint8)
    bits[:31] = (seed >> np.arange(31)) & 1
    known = 31
    while known < len(bits):
        # Squaring a binary polynomial doubles its exponents, so the recurrence also holds at any
        # stride that is a power of two, and then gives 28 strides of bits at once.
        stride = 1 << ((known // 31).bit_length() - 1)
        new = bits[known : known + 28 * stride]
        past = bits[known - 31 * stride :]
        new[:] = past[: len(new)]
        for tap in taps:
            new ^= past[tap * stride : tap * stride + len(new)]
        known += len(new)
    return bits
