"""This module takes our own OFDM frame from its samples to snapshots, channels and SINRs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np

from analysis.combiner import SinrGauge
from analysis.dsp.delay import shift_frequency
from analysis.numerics import ComplexArray
from calibration.tracking import Track
from captures import Frame
from captures.layout import Record
from testbed.config.emulator import SceneConfig
from testbed.config.schema import Config
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.base import Blocks, Dwell, KnownSymbols, SentWaveform
from testbed.waveforms.ofdm.grid import OfdmGrid
from testbed.waveforms.ofdm.pilots import cancel_pilots, equalizer_shapes, fit_user_channel, spread
from testbed.waveforms.ofdm.sync import FrameFinder, demodulate_at, synchronize

#: In cycles per sample. Beyond it the frame's edge nears Nyquist, and it must be centred before
#: it is delayed.
SMALL_OFFSET = 0.03


def _data_of(waveform: OfdmGrid, block: int | None) -> tuple[Any, Any]:
    """Return the indices of the data symbols, and of a block's subcarriers or all of them."""
    return waveform.data, slice(None) if block is None else waveform.blocks[block]


@lru_cache(maxsize=1024)
def _gauge(waveform: OfdmGrid, block: int | None, terms: int) -> SinrGauge:
    symbols = waveform.symbols[_data_of(waveform, block)].ravel()
    return SinrGauge(symbols, equalizer_shapes(waveform, block, terms))


@dataclass(frozen=True, eq=False)
class OfdmFrame(OfdmGrid, SentWaveform):
    """An OfdmFrame is our own waveform: a preamble, pilot symbols and data symbols."""

    @classmethod
    def configured(cls, config: Config) -> Self:
        return cls.from_config(config.link, config.radio.sample_rate_hz)

    @classmethod
    def stored(cls, record: Record, sample_rate_hz: float) -> Self:
        return cls.from_record(record, sample_rate_hz)

    def interfering_scene(self) -> SceneConfig:
        return SceneConfig(signal="qam")

    def finder(self) -> FrameFinder:
        return FrameFinder(self)

    def _calibrated_grid(self, frame: Frame, track: Track | None) -> ComplexArray:
        """Return (elements, symbols, subcarriers), free of the time and frequency offsets."""
        samples, timing = frame.samples, frame.timing_offset_samples
        frequency = frame.frequency_offset_hz / self.sample_rate_hz
        if track is not None:
            calibration, change = track.at(frame.time_s)
            centred = abs(frequency) < SMALL_OFFSET
            if calibration.aligns_on_first_channel and np.isfinite(timing) and centred:
                aligned = shift_frequency(calibration.apply(samples, change, timing), -frequency)
                return self.demodulate(aligned).astype(complex)
            samples = calibration.apply(samples, change)
        return synchronize(samples, self, frequency)[0].astype(complex)

    def interference(self, frame: Frame, track: Track | None) -> ComplexArray:
        cancelled = cancel_pilots(self._calibrated_grid(frame, track), self)
        return cancelled.reshape(len(cancelled), -1)

    def _meter(self, grid: ComplexArray, terms: int) -> Callable[[int | None, ComplexArray], float]:
        """Return a meter of the SINR in a block or the whole band.

        It takes weights of shape (elements,) or (elements, subcarriers).

        terms: how many the user's channel has across the band.
        """

        @cache
        def data_in(block: int | None) -> ComplexArray:
            return np.ascontiguousarray(grid[:, *_data_of(self, block)])

        def sinr(block: int | None, weights: ComplexArray) -> float:
            data, gauge = data_in(block), _gauge(self, block, terms)
            if weights.ndim == 1:
                return gauge(weights.conj() @ data.reshape(len(grid), -1))
            return gauge((weights.conj().reshape(len(grid), 1, -1) * data).sum(axis=0).ravel())

        return sinr

    def take_apart(
        self, frame: Frame, track: Track | None, options: AnalysisConfig
    ) -> list[Blocks]:
        grid = self._calibrated_grid(frame, track)
        cancelled, (channel, terms) = cancel_pilots(grid, self), fit_user_channel(grid, self)
        return [
            Blocks(
                snapshots=np.array([spread(cancelled[:, :, block]) for block in self.blocks]),
                user_channels=np.array([channel[:, block].mean(axis=1) for block in self.blocks]),
                sinr=self._meter(grid, terms),
                interference=cancelled.reshape(len(grid), -1),
                independent_samples=cancelled[0].size,
            )
        ]

    def dwell(self, samples: ComplexArray, offset_hz: float, heard: bool) -> Dwell:
        frequency = offset_hz / self.sample_rate_hz
        if heard:
            grid = synchronize(samples, self, frequency)[0].astype(complex)
        else:
            grid = demodulate_at(samples, self, frequency, 0.0).astype(complex)
        training, data = (
            KnownSymbols(grid[:, part].reshape(len(grid), -1), heard * self.symbols[part].ravel())
            for part in (self.training, self.data)
        )
        return Dwell(spread(cancel_pilots(grid, self)), training, data)

    def sinr_meter(
        self, lined_up: ComplexArray, frequency: float, *forms: ComplexArray
    ) -> Callable[[int, int | None, ComplexArray], float]:
        grid, frequency, timing = synchronize(lined_up, self, frequency)
        terms = fit_user_channel(grid, self)[1]
        meters = [self._meter(demodulate_at(one, self, frequency, timing), terms) for one in forms]
        return lambda form, block, weights: meters[form](block, weights)


WAVEFORM = OfdmFrame
