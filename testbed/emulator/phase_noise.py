"""This module emulates an oscillator's phase noise, by the pole-zero model of TR 38.803, 6.1.10."""

from functools import lru_cache

import numpy as np
from scipy import fft

from analysis.numerics import ComplexArray, RealArray
from testbed.emulator.streams import Purpose, generator, stitched

#: The model is that of a PLL at this frequency, and has this level at no offset.
MODEL_CARRIER_HZ, LEVEL_DBC_PER_HZ = 29.55e9, 32.0
#: Each zero and each pole is its frequency in Hz and its exponent.
ZEROS = ((3e3, 2.37), (550e3, 2.7), (280e6, 2.53))
POLES = ((1.0, 3.3), (1.6e6, 3.3), (30e6, 1.0))
#: Slower wander is left out. Within one frame it is a frequency offset, which has a key of its own.
LOWEST_OFFSET_HZ = 1e3
#: The phase is made in tiles of one period of that offset, within these many samples.
SHORTEST_TILE, LONGEST_TILE = 2**12, 2**20


def density(offsets_hz: RealArray, carrier_hz: float) -> RealArray:
    """Return the phase noise at those offsets from the carrier, over its power and per Hz.

    It is S0 prod(1 + (f / fz)^az) / prod(1 + (f / fp)^ap), and grows with the carrier squared.
    """
    above, below = (
        np.prod([1 + (offsets_hz / corner_hz) ** exponent for corner_hz, exponent in corners], 0)
        for corners in (ZEROS, POLES)
    )
    level = 10 ** (LEVEL_DBC_PER_HZ / 10) * (carrier_hz / MODEL_CARRIER_HZ) ** 2
    return np.asarray(level * above / below)


class Oscillator:
    """An Oscillator gives one LO's phase noise, for any stretch of time and in any order."""

    def __init__(self, carrier_hz: float, sample_rate_hz: float, seed: int, purpose: Purpose):
        self._seed, self._purpose = seed, purpose
        wanted = min(max(round(sample_rate_hz / LOWEST_OFFSET_HZ), SHORTEST_TILE), LONGEST_TILE)
        self._size = int(fft.next_fast_len(wanted, real=True))
        offsets_hz = fft.rfftfreq(2 * self._size, 1 / sample_rate_hz)
        powers = density(offsets_hz, carrier_hz) * (offsets_hz >= LOWEST_OFFSET_HZ)
        self._filter = np.sqrt(sample_rate_hz * powers)
        # The squares of two of these that overlap by half sum to 1, so the power stays even.
        self._window = np.sin(np.pi * (np.arange(2 * self._size) + 0.5) / (2 * self._size))
        self._tile = lru_cache(maxsize=4)(self._joined)

    def _piece(self, index: int) -> RealArray:
        """Return the windowed phases that start with that tile, and end with the next."""
        white = generator(self._seed, self._purpose, index).standard_normal(2 * self._size)
        return np.asarray(self._window * fft.irfft(fft.rfft(white) * self._filter))

    def _joined(self, index: int) -> ComplexArray:
        phases = self._piece(index - 1)[self._size :] + self._piece(index)[: self._size]
        return np.asarray(np.exp(1j * phases), dtype=np.complex64)

    def phasors(self, start: int, count: int) -> ComplexArray:
        """Return exp(j phase) for `count` samples from `start` on."""
        return stitched(self._tile, self._size, start, count)
