"""Our own CP-OFDM frame is a preamble, a pilot slot and a data slot, all known, and a gap."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, complex_normal
from captures.layout import Record
from testbed.config.emulator import SceneConfig
from testbed.config.fields import FRAME_MARGIN
from testbed.config.tables import LinkConfig
from testbed.waveforms.reference import TRANSMIT_LEVEL

QAM16_LEVELS = np.array([-3, -1, 1, 3]) / np.sqrt(10)


def modulate(grid: ComplexArray, cyclic_prefix: int) -> ComplexArray:
    """Return the (..., samples) of a (..., symbols, fft_size) grid in FFT order.

    Each symbol is the unitary inverse FFT, behind a copy of its last `cyclic_prefix` samples.
    """
    bodies = np.fft.ifft(grid, norm="ortho")
    symbols = np.concatenate([bodies[..., -cyclic_prefix:], bodies], axis=-1)
    return symbols.reshape(*grid.shape[:-2], -1)


@dataclass(frozen=True, eq=False)
class OfdmGrid:
    """An OfdmGrid holds the frame's known symbols, and where they lie in time and frequency.

    symbols: (OFDM symbols, subcarriers), of unit power; zero in a muted pilot slot.
    subcarriers: their indices about the carrier, rising. The carrier itself is not used.
    margin_samples: how much is stored before and after each frame.
    """

    symbols: ComplexArray
    subcarriers: IntArray
    fft_size: int
    cyclic_prefix: int
    block_subcarriers: int
    preamble_symbols: int
    pilot_symbols: int
    margin_samples: int
    sample_rate_hz: float

    @classmethod
    def from_config(cls, link: LinkConfig, sample_rate_hz: float) -> Self:
        """Make the frame that [link] describes: QPSK preamble and pilots, and 16-QAM data."""
        count = link.blocks * link.block_subcarriers
        indices = np.arange(count) - count // 2
        # A hash, not a random generator, so that no library's version can change the frame.
        stream = hashlib.shake_128(b"sdr-testbed frame").digest(link.symbols * count)
        codes = np.frombuffer(stream, np.uint8).reshape(link.symbols, count)
        symbols = np.exp(0.5j * np.pi * (codes % 4 + 0.5))
        data_start = link.preamble_symbols + link.pilot_symbols
        data = QAM16_LEVELS[codes % 4] + 1j * QAM16_LEVELS[codes // 4 % 4]
        symbols[data_start:] = data[data_start:]
        if link.pilots == "muted":
            symbols[link.preamble_symbols : data_start] = 0
        return cls(
            symbols,
            indices + (indices >= 0),
            link.fft_size,
            link.cyclic_prefix,
            link.block_subcarriers,
            link.preamble_symbols,
            link.pilot_symbols,
            FRAME_MARGIN,
            sample_rate_hz,
        )

    @classmethod
    def from_record(cls, record: Record, sample_rate_hz: float) -> Self:
        """Make the frame that a capture has stored with `to_record`."""
        return cls(**{key: record[key] for key in _STORED}, sample_rate_hz=sample_rate_hz)

    def to_record(self) -> dict[str, Any]:
        """Return what a capture stores, with each slot's samples for readers without this class."""
        slots = {"preamble": self.preamble, "pilot": self.pilots, "data": self.data}
        places = {
            f"{name}_slot": self.margin_samples + self.symbol_samples * np.array([s.start, s.stop])
            for name, s in slots.items()
        }
        return {key: getattr(self, key) for key in _STORED} | places

    @property
    def preamble(self) -> slice:
        return slice(0, self.preamble_symbols)

    @property
    def pilots(self) -> slice:
        return slice(self.preamble.stop, self.preamble.stop + self.pilot_symbols)

    @property
    def data(self) -> slice:
        return slice(self.pilots.stop, len(self.symbols))

    @property
    def training(self) -> slice:
        """Return the symbols of the preamble, and of the pilots if they are sent."""
        return slice(0, (self.preamble if self.muted else self.pilots).stop)

    @property
    def muted(self) -> bool:
        """Whether the user is silent in the pilot slot."""
        return not self.symbols[self.pilots].any()

    @cached_property
    def blocks(self) -> list[slice]:
        """Return each block's slice of the subcarriers."""
        size = self.block_subcarriers
        return [slice(start, start + size) for start in range(0, len(self.subcarriers), size)]

    @property
    def block_frequencies(self) -> RealArray:
        """Return (blocks, subcarriers of a block), in cycles per sample from the carrier."""
        return np.reshape(self.subcarriers / self.fft_size, (-1, self.block_subcarriers))

    @property
    def snapshots_per_block(self) -> int:
        """Return the snapshots in a block's pilot slot. Cancelling the user takes one symbol."""
        free_symbols = self.pilot_symbols if self.muted else self.pilot_symbols - 1
        return self.block_subcarriers * free_symbols

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.cyclic_prefix

    @property
    def stored_samples(self) -> int:
        return len(self.frame) + 2 * self.margin_samples

    @property
    def period_samples(self) -> int:
        """Return the length of a period: whole symbols, with a gap that holds both margins."""
        return -(-self.stored_samples // self.symbol_samples) * self.symbol_samples

    @property
    def gap_samples(self) -> int:
        return self.period_samples - len(self.frame)

    @property
    def unused_sample(self) -> int:
        """Return the middle of the gap before a period, which no FFT window covers."""
        return -(self.gap_samples // 2)

    def neighbours(
        self, schedule: BoolArray, rng: np.random.Generator, scene: SceneConfig, period: int
    ) -> ComplexArray:
        """Return (senders, period_samples) of random data in every symbol, the gap's too.

        schedule: (senders, blocks), True where one sends.
        """
        senders, used = np.nonzero(np.repeat(schedule, self.block_subcarriers, axis=1))
        shape = len(used), self.period_samples // self.symbol_samples
        grid = np.zeros((len(schedule), shape[1], self.fft_size), dtype=np.complex64)
        grid[senders, :, self.subcarriers[used]] = (
            complex_normal(rng, *shape)
            if scene.signal == "gaussian"
            else rng.choice(QAM16_LEVELS, (*shape, 2)) @ [1, 1j]
        )
        return modulate(grid, self.cyclic_prefix)

    @cached_property
    def frame(self) -> ComplexArray:
        """Return the frame's samples without the gap, with unit power on each subcarrier."""
        grid = np.zeros((len(self.symbols), self.fft_size), dtype=complex)
        grid[:, self.subcarriers] = self.symbols
        return modulate(grid, self.cyclic_prefix)

    def period(self) -> ComplexArray:
        """Return the samples that a transmitter loops, with 1 as full scale."""
        padded = np.pad(self.frame, (0, self.gap_samples))
        return np.asarray(TRANSMIT_LEVEL * padded, dtype=np.complex64)

    @cached_property
    def _window_phasors(self) -> ComplexArray:
        """Return the factors that undo the early start of the FFT window, and keep the power."""
        cycles = self.subcarriers * (self.cyclic_prefix // 2) / self.fft_size
        return np.asarray(np.exp(2j * np.pi * cycles) / np.sqrt(self.fft_size))

    def demodulate(self, stored: ComplexArray) -> ComplexArray:
        """Return the (elements, symbols, subcarriers) of (elements, stored_samples).

        The FFT window starts mid-prefix, so that an echo or a timing error may fall either way.
        """
        from scipy import fft

        frame = stored[:, self.margin_samples : self.margin_samples + len(self.frame)]
        symbols = frame.reshape(len(stored), -1, self.symbol_samples)
        early = self.cyclic_prefix // 2
        windows = symbols[..., self.cyclic_prefix - early : self.symbol_samples - early]
        grid: ComplexArray = fft.fft(windows).take(self.subcarriers, axis=-1)
        grid *= self._window_phasors.astype(grid.dtype)
        return grid


#: The sample rate is stored in the header of the capture instead.
_STORED = tuple(one.name for one in fields(OfdmGrid) if one.name != "sample_rate_hz")
