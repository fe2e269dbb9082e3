"""This module is NR's OFDM, between a slot's grid and its samples (TS 38.211, 5.3.1 and 5.4)."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from analysis.dsp.delay import shift_frequency
from analysis.numerics import ComplexArray, IntArray
from testbed.config.fields import FRAME_MARGIN
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SLOT

#: The FFT window starts this share of the prefix early, for paths before the mean delay.
EARLY_SHARE = 0.4


@dataclass(frozen=True)
class Carrier:
    """A Carrier places an allocation's subcarriers and symbols among the samples.

    A slot is stored as if its first prefix were a short one, with a margin on each side. So its
    symbols lie at the same places whatever its number.

    carrier_blocks, first_block, blocks: the carrier's width and the allocation, in resource blocks.
    phase_term_hz: the frequency in the phase term of TS 38.211, 5.4; 0 leaves the term out.
    """

    fft_size: int
    spacing_hz: int
    carrier_blocks: int
    first_block: int
    blocks: int
    phase_term_hz: float

    @property
    def slots_per_subframe(self) -> int:
        return self.spacing_hz // 15000

    @property
    def slots_per_frame(self) -> int:
        return 10 * self.slots_per_subframe

    @property
    def slots_per_period(self) -> int:
        """Return how many slots pass until their lengths repeat, at a half millisecond's start."""
        return max(self.slots_per_subframe // 2, 1)

    @property
    def prefix(self) -> int:
        """Return the samples in a short cyclic prefix: 144/2048 of the FFT (TS 38.211, 5.3.1)."""
        return 9 * self.fft_size // 128

    @property
    def extension(self) -> int:
        """Return how many more samples the long prefix has, which starts each half millisecond."""
        return self.fft_size * self.slots_per_subframe // 128

    @cached_property
    def subcarriers(self) -> IntArray:
        """Return the indices of the allocation's subcarriers, from the carrier frequency."""
        first = SUBCARRIERS_PER_BLOCK * (2 * self.first_block - self.carrier_blocks) // 2
        return first + np.arange(SUBCARRIERS_PER_BLOCK * self.blocks)

    def symbol_start(self, symbol: int) -> int:
        """Return the first sample of a symbol's prefix. Both count from the start of a frame."""
        long_ones = -(-symbol // (7 * self.slots_per_subframe))
        return symbol * (self.fft_size + self.prefix) + long_ones * self.extension

    def slot_start(self, slot: int) -> int:
        """Return the first sample of a slot. Both count from the start of a frame."""
        return self.symbol_start(SYMBOLS_PER_SLOT * slot)

    def _bodies(self, slot: int) -> list[int]:
        """Return where each symbol's prefix ends, in samples from the start of the subframe."""
        first = SYMBOLS_PER_SLOT * (slot % self.slots_per_subframe)
        return [self.symbol_start(first + n + 1) - self.fft_size for n in range(SYMBOLS_PER_SLOT)]

    def phase_term(self, slot: int = 0) -> ComplexArray:
        """Return the (14,) phasors exp(-2 pi i f t) of TS 38.211, 5.4.

        f is `phase_term_hz`, and t is the time from the subframe's start to the end of the symbol's
        prefix. The fractions are exact, since a subframe holds millions of the carrier's cycles.
        """
        per_sample = Fraction(self.phase_term_hz) / (self.fft_size * self.spacing_hz)
        cycles = np.array([float(per_sample * body % 1) for body in self._bodies(slot)])
        return np.asarray(np.exp(-2j * np.pi * cycles))

    def modulate(self, grid: ComplexArray, slot: int) -> ComplexArray:
        """Return the slot's (..., samples) for a (..., 14, subcarriers) grid.

        Each symbol is the unitary inverse FFT of its subcarriers times the phase term, behind its
        cyclic prefix (TS 38.211, 5.3.1 and 5.4).
        """
        from scipy import fft

        bins = np.zeros((*grid.shape[:-1], self.fft_size), dtype=grid.dtype)
        bins[..., self.subcarriers] = grid * self.phase_term(slot)[:, None]
        bodies, parts = fft.ifft(bins, norm="ortho"), []
        for index in range(SYMBOLS_PER_SLOT):
            symbol, body = SYMBOLS_PER_SLOT * slot + index, bodies[..., index, :]
            prefix = self.symbol_start(symbol + 1) - self.symbol_start(symbol) - self.fft_size
            parts += [body[..., -prefix:], body]
        return np.concatenate(parts, axis=-1)

    @cached_property
    def stored_bodies(self) -> IntArray:
        """Return the (14,) samples at which the symbols' prefixes end in a stored slot."""
        return np.array([body - self.extension + FRAME_MARGIN for body in self._bodies(0)])

    @property
    def stored_samples(self) -> int:
        """Return the length of a stored slot, with both margins."""
        return int(self.stored_bodies[-1]) + self.fft_size + FRAME_MARGIN

    def spectra(self, samples: ComplexArray, starts: IntArray) -> ComplexArray:
        """Return (elements, windows, subcarriers) of the FFT windows that begin at `starts`."""
        from scipy import fft

        windows = np.lib.stride_tricks.sliding_window_view(samples, self.fft_size, axis=1)
        return np.asarray(fft.fft(windows[:, starts], norm="ortho").take(self.subcarriers, -1))

    def demodulate(
        self, stored: ComplexArray, frequency: float = 0.0, timing: float = 0.0
    ) -> ComplexArray:
        """Return a stored slot's (elements, 14, subcarriers), up to one phase common to all.

        frequency: its offset, in cycles per sample. timing: how many samples it is late.
        """
        wanted = round(timing - EARLY_SHARE * self.prefix)
        shift = min(max(wanted, -int(self.stored_bodies[0])), FRAME_MARGIN)
        grid = self.spectra(shift_frequency(stored, -frequency), self.stored_bodies + shift)
        ramp = np.exp(2j * np.pi * self.subcarriers * (timing - shift) / self.fft_size)
        grid *= np.outer(self.phase_term().conj(), ramp).astype(grid.dtype)
        return grid
