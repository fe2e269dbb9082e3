"""These classes make what the interferers send, at unit mean power on the user's subcarriers."""

import numpy as np

from analysis.numerics import ComplexArray, RealArray
from testbed.config.emulator import SceneConfig
from testbed.emulator.streams import Purpose, generator, stitched, white_noise
from testbed.waveforms.base import SentWaveform
from testbed.waveforms.ofdm.grid import QAM16_LEVELS, OfdmGrid, modulate

#: Random samples are drawn this many at a time. Changing it changes every seeded signal.
TILE = 512
#: OFDM symbols are drawn this many at a time, likewise.
TILE_SYMBOLS = 32


class Gaussian:
    """A Gaussian source sends white Gaussian noise from each interferer, as in the paper."""

    def __init__(self, scene: SceneConfig, waveform: SentWaveform, seed: int) -> None:
        self._scene, self._waveform, self._seed = scene, waveform, seed

    def samples(self, start: int, count: int) -> ComplexArray:
        """Return the signals from sample `start` on, as (interferers, count).

        Sample 0 is the start of one of the user's frames.
        """
        return stitched(self._noise_tile, TILE, start, count)

    def bin_powers(self, frequencies: RealArray) -> RealArray:
        """Return the mean power in an FFT bin at each frequency, as (interferers, frequencies).

        The frequencies are in cycles per sample.
        """
        return np.ones((self._scene.interferers, len(frequencies)))

    def _noise_tile(self, index: int) -> ComplexArray:
        rng = generator(self._seed, Purpose.SIGNAL, index)
        return white_noise(rng, self._scene.interferers, TILE)


class Qam(Gaussian):
    """A Qam source sends another cell's 16-QAM, on the user's own symbol grid."""

    def __init__(self, scene: SceneConfig, waveform: SentWaveform, seed: int) -> None:
        super().__init__(scene, waveform, seed)
        assert isinstance(waveform, OfdmGrid)  # The configuration allows no other.
        self._grid = waveform

    def samples(self, start: int, count: int) -> ComplexArray:
        size = TILE_SYMBOLS * self._grid.symbol_samples
        return stitched(self._symbol_tile, size, start, count)

    def _symbol_tile(self, index: int) -> ComplexArray:
        shape = (2, self._scene.interferers, TILE_SYMBOLS, self._waveform.fft_size)
        real, imaginary = generator(self._seed, Purpose.SIGNAL, index).choice(QAM16_LEVELS, shape)
        return modulate(real + 1j * imaginary, self._grid.cyclic_prefix)


class Neighbours(Gaussian):
    """A Neighbours source sends the user's own kind of signal from other cells, on all blocks."""

    def samples(self, start: int, count: int) -> ComplexArray:
        return stitched(self._period, self._waveform.period_samples, start, count)

    def _period(self, index: int) -> ComplexArray:
        shape = self._scene.interferers, len(self._waveform.block_frequencies)
        rng = generator(self._seed, Purpose.SIGNAL, index)
        return self._waveform.neighbours(np.ones(shape, dtype=bool), rng, self._scene, index)


class Bursty(Gaussian):
    """A Bursty source sends noise in a share `duty` of the bursts, at a power of 1 / duty."""

    def samples(self, start: int, count: int) -> ComplexArray:
        bursts = np.arange(start, start + count) // self._scene.burst_samples
        draws = stitched(self._gate_tile, TILE, int(bursts[0]), int(np.ptp(bursts)) + 1)
        gate = draws[:, bursts - bursts[0]] < self._scene.duty
        gated: ComplexArray = super().samples(start, count) * gate / np.sqrt(self._scene.duty)
        return gated

    def _gate_tile(self, index: int) -> RealArray:
        """Return the uniform draws that decide which of TILE bursts are on, for each interferer."""
        return generator(self._seed, Purpose.BURSTS, index).random((self._scene.interferers, TILE))


class Tone(Gaussian):
    """A Tone source sends one carrier each, anywhere in the user's band, with the band's power."""

    def __init__(self, scene: SceneConfig, waveform: SentWaveform, seed: int) -> None:
        super().__init__(scene, waveform, seed)
        low, high = waveform.block_frequencies.ravel()[[0, -1]]
        rng = generator(seed, Purpose.SIGNAL)
        self._frequencies = rng.uniform(low, high, (scene.interferers, 1))
        self._power = waveform.block_frequencies.size / waveform.fft_size

    def samples(self, start: int, count: int) -> ComplexArray:
        cycles = self._frequencies * np.arange(start, start + count)
        tones: ComplexArray = np.sqrt(self._power) * np.exp(2j * np.pi * cycles)
        return tones

    def bin_powers(self, frequencies: RealArray) -> RealArray:
        size, apart = self._waveform.fft_size, self._frequencies - frequencies
        powers: RealArray = self._power * size * (np.sinc(size * apart) / np.sinc(apart)) ** 2
        return powers


#: Any other signal is the user's own waveform, which `Neighbours` sends.
SIGNALS = {"gaussian": Gaussian, "qam": Qam, "bursty": Bursty, "tone": Tone}
