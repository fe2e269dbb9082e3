"""From the signals at the elements to ADC samples, with each channel's own errors."""

import numpy as np

from analysis.arrays import ComplexArray, RealArray, complex_normal
from analysis.delay import delay
from testbed.config.schema import Config
from testbed.emulator.streams import Purpose, generator, white_noise

#: Extra samples needed on each side of a stretch, to delay it.
GUARD = 96


class FrontEnd:
    """The errors follow from the rig's seed alone. Inputs are in units of the mean noise."""

    def __init__(self, config: Config) -> None:
        errors, channels = config.emulator.front_end, config.array.elements
        rng = generator(config.emulator.seed, Purpose.FRONT_END)
        gains_db = errors.gain_error_db * rng.standard_normal(channels)
        phases = np.radians(errors.phase_error_deg) * rng.uniform(-1, 1, channels)
        self._gains = 10 ** ((gains_db + errors.noise_dbfs) / 20) * np.exp(1j * phases)
        self.delays = errors.delay_error_samples * rng.uniform(-1, 1, channels)
        figures = 10 ** (errors.noise_figure_spread_db * rng.standard_normal(channels) / 10)
        self._noise_powers = figures / figures.mean()
        self.dc_offsets = 10 ** (errors.dc_offset_dbfs / 20) * complex_normal(rng, channels)
        per_sample = np.radians(errors.drift_deg_per_min) / 60 / config.radio.sample_rate_hz
        self._drifts = per_sample * rng.standard_normal(channels)
        self._levels = 2 ** (errors.adc_bits - 1)
        self.gains_db = np.full(channels, config.radio.gain_db)

    def gains(self, sample: float) -> ComplexArray:
        """Each channel's complex gain at that time, with 1 as the ADC's full scale."""
        drift = np.exp(1j * self._drifts * sample)
        gains: ComplexArray = self._gains * 10 ** (self.gains_db / 20) * drift
        return gains

    @property
    def noise_powers(self) -> RealArray:
        """At the output, quantization included."""
        quantization = 1 / (6 * self._levels**2)
        powers: RealArray = np.abs(self.gains(0)) ** 2 * self._noise_powers + quantization
        return powers

    def digitize(
        self, incident: ComplexArray, start: int, rng: np.random.Generator
    ) -> ComplexArray:
        """incident: (channels, GUARD + count + GUARD), whose sample GUARD is at time `start`."""
        # Fading the ends keeps the interpolation local, so consecutive stretches join up.
        fade = np.sin(np.linspace(0, np.pi / 2, GUARD // 2, dtype=np.float32)) ** 2
        incident[:, : len(fade)] *= fade
        incident[:, -len(fade) :] *= fade[::-1]
        delayed = delay(incident, self.delays)[:, GUARD:-GUARD]
        samples = white_noise(rng, *delayed.shape)
        samples *= np.sqrt(self._noise_powers, dtype=np.float32)[:, None]
        samples += delayed
        samples *= self.gains(start + delayed.shape[1] / 2).astype(np.complex64)[:, None]
        samples += self.dc_offsets.astype(np.complex64)[:, None]
        codes = samples.view(np.float32)
        np.rint(codes * self._levels, out=codes)
        np.clip(codes, -self._levels, self._levels - 1, out=codes)
        codes /= self._levels
        return samples
