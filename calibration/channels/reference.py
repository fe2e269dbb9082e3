"""This module finds the reference in the channels.

Its waveform need not be known: with one source the channels are copies of each other, and the
copies' ratios and delays are the calibration. Their best sum stands in for the waveform.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.health.timing import aligned
from analysis.numerics import BoolArray, ComplexArray, RealArray, power, sample_covariance
from calibration.channels import alignment, rank_one, spectrum

#: A channel hears the reference if its squared correlation with the rest is so many times that of
#: chance, which is five standard deviations.
DETECTION_THRESHOLD = 25.0
#: The soft ends of the FFT window raise a variance by about this factor.
TAPER_LOSS = 1.04
#: This keeps the variances of a dead channel finite.
MIN_SNR = 1e-12


@dataclass(frozen=True)
class Reference:
    """A Reference is the one source that the channels share, as they received it.

    spectra: (channels, bins), with the delays taken out.
    band: (bins,), True where the source is.
    delays: (channels,), in samples; NaN for a tone.
    everywhere, in_band: the fit over all bins, and over the band.
    """

    spectra: ComplexArray
    band: BoolArray
    delays: RealArray
    everywhere: rank_one.RankOne
    in_band: rank_one.RankOne

    @property
    def is_tone(self) -> bool:
        return bool(np.isnan(self.delays).all())

    @property
    def frequencies(self) -> RealArray:
        """Return each bin's frequency, in cycles per sample."""
        return np.fft.fftfreq(len(self.band))

    @property
    def response(self) -> ComplexArray:
        """Return each channel's complex amplitude of the source, over the whole spectrum."""
        response: ComplexArray = self.in_band.response * np.sqrt(self.band.mean())
        return response

    @property
    def weights(self) -> ComplexArray:
        """Return the weights of the maximum-ratio sum, scaled to pass the source unchanged."""
        weights: ComplexArray = self.response.conj() / self.everywhere.noise_power
        return np.asarray(weights / max((weights @ self.response).real, np.finfo(float).tiny))

    @cached_property
    def source(self) -> ComplexArray:
        """Return the source's spectrum, as the maximum-ratio sum shows it."""
        source: ComplexArray = self.weights @ self.spectra
        return source

    @cached_property
    def others(self) -> ComplexArray:
        """Return, for each channel, the spectrum of that sum without it."""
        return np.asarray(self.source - self.weights[:, None] * self.spectra)

    @cached_property
    def heard(self) -> BoolArray:
        """Return which channels are correlated with the rest, beyond what noise would give."""
        own, rest = self.spectra[:, self.band], self.others[:, self.band]
        cross = power((own * rest.conj()).sum(axis=1))
        chance = power(self.spectra).mean(axis=1) * power(rest).sum(axis=1)
        heard: BoolArray = cross > DETECTION_THRESHOLD * chance
        return heard

    def variances(self) -> dict[str, RealArray]:
        """Return the variances of each channel's log gain, phase at the carrier, and delay.

        They are the textbook Cramér-Rao bounds, raised a little for the taper and the unknown
        waveform. With v = 1 / (2 K snr) for K bins, they are v in nepers^2, v (1 + f^2 / B^2) in
        radians^2, and v / (2 pi B)^2 in samples^2. f is the band's centre, and B its rms width.
        """
        snr = np.maximum(self.in_band.snr, MIN_SNR)
        basic = TAPER_LOSS * (1 + 1 / snr.sum()) / (2 * self.band.sum() * snr)
        if self.is_tone:
            return {"gain": basic, "phase": basic, "delay": basic * np.nan}
        frequencies, shares = self.frequencies[self.band], power(self.source[self.band])
        centre = np.average(frequencies, weights=shares)
        spread = np.average((frequencies - centre) ** 2, weights=shares)
        return {
            "gain": basic,
            "phase": basic * (1 + centre**2 / spread),
            "delay": basic / (4 * np.pi**2 * spread),
        }


def find_reference(samples: ComplexArray, noise_guess: RealArray) -> Reference:
    """Return the source that (channels, L) samples share, with its band, delays and gains.

    noise_guess: (channels,), from which the fit of each channel's noise power starts.
    """
    spectra = spectrum.tapered_spectra(samples)
    band, delays = spectrum.tone_bins(spectra), np.full(len(samples), np.nan)
    if band is None:
        whole = alignment.whole_delays(samples)
        spectra = spectrum.tapered_spectra(aligned(samples, whole))
        frequencies = np.fft.fftfreq(spectra.shape[1])
        rough = rank_one.fit(sample_covariance(spectra), noise_guess)
        band = spectrum.occupied_bins(spectra, rough.response, rough.noise_power)
        band &= np.abs(frequencies) < 0.5 - spectrum.edge_smear(len(band))
        fraction = alignment.fractional_delays(spectra[:, band], frequencies[band], noise_guess)
        spectra, delays = alignment.advanced(spectra, frequencies, fraction), whole + fraction
    return refit(spectra, band, delays, noise_guess)


def refit(
    spectra: ComplexArray, band: BoolArray, delays: RealArray, noise_guess: RealArray
) -> Reference:
    """Return the reference with its gains and noise fitted to spectra that are already aligned."""
    everywhere = rank_one.fit(sample_covariance(spectra), noise_guess)
    in_band, _ = rank_one.principal(sample_covariance(spectra[:, band]), everywhere.noise_power)
    return Reference(spectra, band, delays, everywhere, in_band)
