"""This module turns the elements' signals into ADC samples, with each channel's own errors."""

import numpy as np
from scipy import fft

from analysis.numerics import ComplexArray, RealArray, complex_normal
from testbed.config.emulator import FrontEndConfig
from testbed.config.schema import Config
from testbed.emulator.streams import Purpose, generator, white_noise

#: Extra samples needed on each side of a stretch, to delay it.
GUARD = 96
#: The loss of a channel that is configured as weak: far outside the others' spread, yet not dead.
WEAK_DB = -16.0
#: An unstable channel's phase swings this far either way, so that no one gain fits it.
UNSTABLE_RADIANS = 0.7
#: It swings with this period, which is short enough to show inside one calibration burst.
UNSTABLE_PERIOD_SAMPLES = 5000
#: A cable's reflection is this late, which gives one to a few ripples across the band.
SHORTEST_ECHO_SAMPLES, LONGEST_ECHO_SAMPLES = 1, 2.5


def cable_gains(errors: FrontEndConfig, elements: int) -> RealArray:
    """Return the amplitude that each element's cable passes: 1, unless it is weak or dead."""
    gains = np.ones(elements)
    gains[list(errors.weak_channels)] = 10 ** (WEAK_DB / 20)
    gains[list(errors.dead_channels)] = 0
    return gains


class FrontEnd:
    """A FrontEnd filters, amplifies and quantizes each channel, and adds its noise.

    The errors follow from the rig's seed alone. Inputs are scaled so that the mean noise power is
    1. These attributes are each (channels,):

    gains_db: the receive gains as set, over those at which the configured levels hold.
    delays: in samples.
    lock_phases: the phases in radians at which the LOs last locked.
    dc_offsets: complex, with 1 as full scale.
    images: the complex gain of each channel's I/Q image.
    """

    def __init__(self, config: Config) -> None:
        errors, channels = config.emulator.front_end, config.chains
        self._errors, rng = errors, generator(config.emulator.seed, Purpose.FRONT_END)
        gains_db = errors.gain_error_db * rng.standard_normal(channels)
        phases = np.radians(errors.phase_error_deg) * rng.uniform(-1, 1, channels)
        self._gains = 10 ** ((gains_db + errors.noise_dbfs) / 20) * np.exp(1j * phases)
        self.delays = errors.delay_error_samples * rng.uniform(-1, 1, channels)
        figures = 10 ** (errors.noise_figure_spread_db * rng.standard_normal(channels) / 10)
        self._noise_powers = figures / figures.mean()
        self.dc_offsets = 10 ** (errors.dc_offset_dbfs / 20) * complex_normal(rng, channels)
        per_sample = np.radians(errors.drift_deg_per_min) / 60 / config.radio.sample_rate_hz
        self._drifts = per_sample * rng.standard_normal(channels)
        image = 0.0 if errors.iq_image_db is None else 10 ** (errors.iq_image_db / 20)
        self.images = image * complex_normal(rng, channels)
        # Ripple is a faint reflection in each cable.
        self._echoes = (10 ** (errors.ripple_db / 20) - 1) * np.exp(
            2j * np.pi * rng.random(channels)
        )
        self._echo_delays = rng.uniform(SHORTEST_ECHO_SAMPLES, LONGEST_ECHO_SAMPLES, channels)
        if config.hybrid is None:
            self._cables = cable_gains(errors, channels)
        else:  # The cables, and most of the noise, lie before the analog stage.
            self._cables = np.ones(channels)
            self._noise_powers *= 10 ** (config.emulator.hybrid.receiver_noise_db / 10)
        self._levels = 2 ** (errors.adc_bits - 1)
        self._filters: dict[int, ComplexArray] = {}
        self.lock_phases = np.zeros(channels)
        self.gains_db = np.zeros(channels)

    def set_delays(self, delays: RealArray) -> None:
        """Replace the channels' delays, (channels,), in samples."""
        self.delays, self._filters = delays, {}

    def relock(self, rng: np.random.Generator) -> None:
        """Draw the LOs' phases anew, as a new connection or a retune does."""
        cycles, mode = rng.random(len(self.lock_phases)), self._errors.phases_on_connect
        if mode in ("90", "180"):
            cycles = np.floor(cycles * 360 / int(mode)) * int(mode) / 360
        self.lock_phases = np.zeros_like(cycles) if mode == "fixed" else 2 * np.pi * cycles

    def gains(self, sample: float) -> ComplexArray:
        """Return each channel's complex gain at that sample, with 1 as the ADC's full scale."""
        phasors = np.exp(1j * (self._drifts * sample + self.lock_phases))
        gains: ComplexArray = self._gains * 10 ** (self.gains_db / 20) * phasors
        return gains

    def response(self, frequencies: RealArray) -> ComplexArray:
        """Return the response before the receiver's noise and gain, as (channels, frequencies).

        It is c exp(-2 pi j f d) (1 + e exp(-2 pi j f t)) at f cycles per sample, for a cable of
        gain c and delay d with a reflection e that is t samples late.
        """
        late = np.exp(-2j * np.pi * np.outer(self.delays, frequencies))
        echo = np.exp(-2j * np.pi * np.outer(self._echo_delays, frequencies))
        response: ComplexArray = self._cables[:, None] * late * (1 + self._echoes[:, None] * echo)
        return response

    @property
    def noise_powers(self) -> RealArray:
        """Return each channel's noise power at the output, where full scale is 1.

        It includes the textbook quantization noise of step^2 / 12 in each of I and Q.
        """
        quantization = 1 / (6 * self._levels**2)
        powers: RealArray = np.abs(self.gains(0)) ** 2 * self._noise_powers + quantization
        return powers

    def _filter(self, incident: ComplexArray) -> ComplexArray:
        """Return the signals through `response`, without their guards. It overwrites `incident`."""
        # Fading the ends keeps the interpolation local, so consecutive stretches join up.
        fade = np.sin(np.linspace(0, np.pi / 2, GUARD // 2, dtype=np.float32)) ** 2
        incident[:, : len(fade)] *= fade
        incident[:, -len(fade) :] *= fade[::-1]
        size = fft.next_fast_len(incident.shape[1])
        if size not in self._filters:
            self._filters[size] = self.response(fft.fftfreq(size)).astype(np.complex64)
        spectra = fft.fft(incident, size)
        spectra *= self._filters[size]
        return np.asarray(fft.ifft(spectra, overwrite_x=True)[:, GUARD : incident.shape[1] - GUARD])

    def digitize(
        self, incident: ComplexArray, start: int, rng: np.random.Generator
    ) -> ComplexArray:
        """Return the ADC samples, complex64 (channels, count), with 1 as full scale.

        incident: (channels, GUARD + count + GUARD), whose sample GUARD is at time `start`. It is
            overwritten.
        """
        signal = self._filter(incident)
        count = signal.shape[1]
        samples = white_noise(rng, *signal.shape)
        samples *= np.sqrt(self._noise_powers, dtype=np.float32)[:, None]
        samples += signal
        samples *= self.gains(start + count / 2).astype(np.complex64)[:, None]
        for channel in self._errors.unstable_channels:
            swing = np.sin(
                2 * np.pi * np.arange(start, start + count) / UNSTABLE_PERIOD_SAMPLES + channel
            )
            samples[channel] *= np.exp(1j * UNSTABLE_RADIANS * swing)
        if self.images.any():
            samples += self.images.astype(np.complex64)[:, None] * samples.conj()
        for channel in self._errors.mirrored_channels:
            samples[channel] = samples[channel].conj()
        samples += (self.dc_offsets * 10 ** (self.gains_db / 20)).astype(np.complex64)[:, None]
        codes = samples.view(np.float32)
        codes *= self._levels
        np.rint(codes, out=codes)
        np.clip(codes, -self._levels, self._levels - 1, out=codes)
        codes /= self._levels
        return samples
