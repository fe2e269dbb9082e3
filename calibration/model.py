"""This module says what a calibration holds, and applies it to raw samples.

Channel n delivers  x + image_n conj(x) + dc_offset_n,  where x is noise plus the signal at its
input through  gain_n ripple_n(f) exp(-2 pi i f delay_n).  The model is physical, so it serves any
waveform.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from analysis.array.response_table import ResponseTable
from analysis.dsp.delay import phasors, quick_length
from analysis.hybrid.stage import GainLaw
from analysis.numerics import BoolArray, ComplexArray, RealArray, power
from calibration.errors import CalibrationError
from calibration.manifold import Manifold
from calibration.placement import Placement
from calibration.setup import Setup

#: This is the `reference_kind` of gains that another tool measured.
FROM_TABLE = "table"


@dataclass(frozen=True)
class Analog:
    """Analog holds what is known of a hybrid array's analog stage.

    chain_noise_power: (chains,), with every element off.
    settings: how many settings of the weights the calibration tried.
    trusts_codebook: the elements were not measured, since the array takes only a beam's index.
    """

    law: GainLaw
    chain_noise_power: RealArray
    settings: int
    trusts_codebook: bool = False


@dataclass(frozen=True)
class Calibration:
    """A Calibration holds each channel's measured errors, and undoes them.

    Each array has one row for each channel. Errors are relative to the first live channel.

    A hybrid array has `analog`, and one row an element. Gain and noise are then the element's own
    at full weight, as at its chain's output; the rest is its chain's.

    gain: complex, at the carrier; 0 for a channel that is left out.
    delay_samples: positive is later. NaN here and in `image`: the reference could not show it.
    ripple: at `band`, frequencies in cycles per sample; held constant beyond them.
    dc_offset, noise_power: in the units of the raw samples.
    mirrored: the channel delivers the complex conjugate of all this.
    uncertainty: one standard deviation, by the quantity's name.
    noise_source: "quiet" if measured with no signal, else "reference"; "none" if it is not
        measured, and `noise_power` only says that the raw channels are taken as equally noisy.
    reference_kind: "tone", "sequence", "noise" or `FROM_TABLE`.
    table: the response table, as the raw channels had them at the calibration.
    table_is_borrowed: it is the response table of the capture that is being analyzed.
    """

    setup: Setup
    gain: ComplexArray
    delay_samples: RealArray
    ripple: ComplexArray
    band: RealArray
    image: ComplexArray
    dc_offset: ComplexArray
    mirrored: BoolArray
    noise_power: RealArray
    snr_db: RealArray
    status: tuple[str, ...]
    uncertainty: Mapping[str, RealArray]
    manifold: Manifold
    noise_source: str
    reference_kind: str
    placements: tuple[Placement, ...]
    warnings: tuple[str, ...] = ()
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    analog: Analog | None = None
    table: ResponseTable | None = None
    table_is_borrowed: bool = False

    def __getstate__(self) -> dict[str, object]:
        """Return the state without the filters, which another thread may add to meanwhile."""
        return {name: value for name, value in vars(self).copy().items() if name != "_filters"}

    @property
    def live(self) -> BoolArray:
        """Return which channels are used."""
        live: BoolArray = self.gain != 0
        return live

    @property
    def is_from_table(self) -> bool:
        """Return whether the gains are another tool's, so that nothing was measured here."""
        return self.reference_kind == FROM_TABLE

    @property
    def correction(self) -> ComplexArray:
        """Return what each channel is multiplied by: 1 / gain, or 0 if it is left out."""
        return np.where(self.live, 1 / np.where(self.live, self.gain, 1), 0)

    @cached_property
    def known_delays(self) -> RealArray:
        """Return the delays in samples, with 0 where the reference could not show one."""
        return np.asarray(np.nan_to_num(self.delay_samples))

    @cached_property
    def _known_images(self) -> ComplexArray:
        return np.asarray(np.nan_to_num(self.image))

    @property
    def aligns_on_first_channel(self) -> bool:
        """Return whether `equalize` gives every channel the timing of channel 0."""
        return bool(self.delay_samples[0] == 0)

    @cached_property
    def _mixing(self) -> ComplexArray | None:
        """Return the matrix that undoes the array's own errors, or None if it has none."""
        return (
            None if self.manifold.is_ideal else self.manifold.straightening(self.setup, self.live)
        )

    @cached_property
    def _filters(self) -> dict[tuple[int, str], ComplexArray]:
        """Return the cache of equalizers, by FFT length and precision."""
        return {}

    @property
    def calibrated_noise_power(self) -> RealArray:
        """Return each element's noise power after `apply`; infinite for one that is left out."""
        noise = self.noise_power * power(self.correction)
        noise = noise if self._mixing is None else power(self._mixing) @ noise
        return np.where(noise > 0, noise, np.inf)

    @property
    def calibrated_table(self) -> ResponseTable | None:
        """Return the response table as it is after `apply`, with a mean power of 1."""
        if self.table is None:
            return None
        scaled = self.correction[:, None] * self.table.responses
        mixed = scaled if self._mixing is None else self._mixing @ scaled
        return self.table.with_responses(mixed).normalized()

    def equalizer(self, frequencies: RealArray) -> ComplexArray:
        """Return exp(2 pi i f delay) / ripple(f), which undoes each delay and ripple.

        The frequencies f are in cycles per sample, and the shape is (channels, frequencies).
        """
        place = np.interp(frequencies, self.band, np.arange(len(self.band)))
        below, above = (
            self.ripple[:, np.floor(place).astype(int)],
            self.ripple[:, np.ceil(place).astype(int)],
        )
        ripple = below + (above - below) * (place % 1)
        response: ComplexArray = np.exp(2j * np.pi * np.outer(self.known_delays, frequencies))
        return np.asarray(response / ripple)

    def matrix(self, frequency: float, change: ComplexArray | None = None) -> ComplexArray:
        """Return the linear part of `apply` at one frequency, as (channels, channels).

        The frequency is in cycles per sample.
        """
        scale = self._scale(change) * self.equalizer(np.array([frequency]))[:, 0]
        return np.diag(scale) if self._mixing is None else self._mixing * scale

    def _scale(self, change: ComplexArray | None) -> ComplexArray:
        return self.correction if change is None else self.correction / change

    def equalize(self, samples: ComplexArray, advance: float = 0.0) -> ComplexArray:
        """Return raw (channels, L) samples with all undone but the gains and the array's errors.

        Delays are undone in time, before any FFT: a phase ramp afterwards would leave each
        channel with a different stretch of an unsynchronized interferer, and fill in the nulls.
        """
        from scipy import fft

        kind = np.result_type(samples, np.complex64)
        clean: ComplexArray = samples - self.dc_offset.astype(kind)[:, None]
        if self.mirrored.any():
            clean[self.mirrored] = clean[self.mirrored].conj()
        if self._known_images.any():
            clean -= self._known_images.astype(kind)[:, None] * clean.conj()
        if not advance and not self.known_delays.any() and (self.ripple == 1).all():
            return clean
        length = samples.shape[1]
        size = quick_length(length + int(np.abs(self.known_delays).max()) + 1)
        if (size, kind.char) not in self._filters:
            self._filters[size, kind.char] = self.equalizer(fft.fftfreq(size)).astype(kind)
        spectra = fft.fft(clean, size)
        spectra *= self._filters[size, kind.char]
        if advance:
            spectra *= phasors(advance * fft.fftfreq(size), spectra)
        return np.asarray(fft.ifft(spectra, overwrite_x=True)[:, :length])

    def apply(
        self, samples: ComplexArray, change: ComplexArray | None = None, advance: float = 0.0
    ) -> ComplexArray:
        """Return raw (channels, L) samples as an ideal array and radio would have given them.

        change: the factor by which each gain has moved since the calibration.
        advance: make every channel earlier by this fraction of a sample too.
        """
        clean = self.equalize(samples, advance)
        clean = clean * self._scale(change).astype(clean.dtype)[:, None]
        mixed = clean if self._mixing is None else self._mixing.astype(clean.dtype) @ clean
        return np.asarray(mixed)

    def check_fits(self, setup: Setup, *, force: bool = False) -> list[str]:
        """Refuse to serve other settings or another radio; with `force`, return a warning."""
        differences = self.setup.differences(setup)
        if not differences:
            return []
        text = f"The calibration was made with {'; and with '.join(differences)}."
        if not force:
            raise CalibrationError(f"{text} Calibrate again, or use it anyway with --force.")
        return [f"{text} It is used anyway, because of --force."]
