"""This module takes readings of the reference, and finds what they show of each chain alone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, power
from calibration.channels import diagnosis, spectrum
from calibration.channels.imbalance import SINGLE_RATIO
from calibration.channels.ripple import BAND_QUANTILES
from calibration.errors import CalibrationError
from calibration.manifold import Manifold
from calibration.model import Calibration
from calibration.setup import Setup

#: Sets weights, and returns them as they were set, with (chains, L) samples of the reference.
Listen: TypeAlias = Callable[[ComplexArray], tuple[ComplexArray, ComplexArray]]
CLIPS = (
    "The reference clips in the strongest beam, which biases the readings. Lower the reference or "
    "the receive gain."
)


@dataclass(frozen=True)
class Readings:
    """Readings hold the moments of the samples, with one row for each setting of the weights.

    factors: (readings, elements), what the elements were multiplied by.
    means, powers, squares: (readings, chains); E[y], and E|y|^2 and E[y^2] about that mean.
    """

    factors: ComplexArray
    means: ComplexArray
    powers: RealArray
    squares: ComplexArray

    @classmethod
    def take(cls, listen: Listen, settings: Iterable[ComplexArray]) -> "Readings":
        """Return the readings at those weights. No samples are kept."""
        rows = []
        for weights, samples in map(listen, settings):
            if not np.isfinite(samples).all():
                raise CalibrationError("The reference holds NaN or infinite samples. Try again.")
            window = np.hanning(samples.shape[1])  # It keeps a tone out of the mean.
            mean = samples @ window / window.sum()
            centred = samples - mean[:, None]
            squares = centred**2 @ window / window.sum()
            rows.append((weights.conj(), mean, power(centred).mean(axis=1), squares))
        taken = cls(*map(np.array, zip(*rows, strict=True)))
        if not taken.powers.any():
            raise CalibrationError("The reference is all zeros. Check that the radio is streaming.")
        return taken

    def dc_offsets(self) -> tuple[ComplexArray, RealArray]:
        """Return each chain's DC offset and its standard deviation, mostly from weak readings."""
        shares = 1 / np.maximum(self.powers, diagnosis.TINY)
        shares /= shares.sum(axis=0)
        offsets = (shares * self.means).sum(axis=0)
        return offsets, np.sqrt(power(shares * (self.means - offsets)).sum(axis=0))

    def images(self) -> tuple[ComplexArray, RealArray]:
        """Return each chain's IQ image, or 0 if chance explains it, and its standard deviation.

        E[y^2] / E|y|^2 is about twice the image. The reference's own part of that rotates with
        each reading's phase, and so averages out.
        """
        each = self.squares / np.maximum(2 * self.powers, diagnosis.TINY)
        if len(each) < 2:
            return np.full_like(each[0], np.nan), np.full(each.shape[1], np.nan)
        images, variance = each.mean(axis=0), each.var(axis=0, ddof=1) / len(each)
        return images * (power(images) > SINGLE_RATIO * variance), np.sqrt(variance)


def lone_chain(
    readings: Readings, loud: ComplexArray, live: BoolArray, setup: Setup
) -> Calibration:
    """Return the chains' calibration when only one is `live`, and so has none to differ from.

    loud: (chains, L) samples in which the reference is strong.
    """
    own = loud[live] - loud[live].mean()
    spectra, frequencies = spectrum.tapered_spectra(own), np.fft.fftfreq(own.shape[1])
    levels, order = power(spectra[0]), np.argsort(frequencies)
    if spectrum.tone_bins(spectra) is not None:
        kind, band = "tone", frequencies[[levels.argmax()]]
    else:
        kind = spectrum.wideband_kind(spectra[0])[0]
        band = np.interp(BAND_QUANTILES, levels[order].cumsum() / levels.sum(), frequencies[order])
    zeros, unknown = np.zeros(len(live)), np.full(len(live), np.nan)
    images, image_sigma = readings.images()
    return Calibration(
        setup=setup,
        gain=live.astype(complex),
        delay_samples=zeros,
        ripple=np.ones((len(live), len(band)), dtype=complex),
        band=band,
        image=images,
        dc_offset=zeros.astype(complex),
        mirrored=zeros.astype(bool),
        noise_power=unknown,
        snr_db=unknown,
        status=tuple("ok" if one else "dead" for one in live),
        uncertainty={
            "gain_db": zeros,
            "phase_deg": zeros,
            "delay_samples": zeros,
            "ripple_db": unknown,
            "image": image_sigma,
        },
        manifold=Manifold.ideal(len(live)),
        noise_source="reference",
        reference_kind=kind,
        placements=(),
        warnings=(
            *([CLIPS] if diagnosis.clipping(loud[live]).any() else []),
            *diagnosis.channel_warnings(("dead",) * int((~live).sum()), live),
        ),
    )
