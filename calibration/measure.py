"""From samples of a reference at a known angle to a calibration.

The reference's waveform need not be known: with one source the channels are copies of each other,
and the copies' ratios and delays are the calibration.
"""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import BoolArray, ComplexArray, RealArray, decibels, power, sample_covariance
from analysis.geometry import UniformLine
from analysis.noise import noise_floor
from calibration import alignment, rank_one, spectrum
from calibration.errors import CalibrationError
from calibration.model import DEAD, Calibration, Setup

MIN_SAMPLES = 64
DEAD_BELOW_DB = -25.0
WEAK_BELOW_DB = -10.0
RIVAL_ABOVE_DB = -20.0
DETECTION_THRESHOLD = 25.0


@dataclass(frozen=True)
class _Reference:
    """The source as the channels deliver it."""

    fit: rank_one.RankOne
    heard: BoolArray
    delays: RealArray
    dc_offset: ComplexArray
    kind: str


def _heard(fit: rank_one.RankOne, covariance: ComplexArray, bins: int) -> BoolArray:
    """Which channels are correlated with the sum of the others, beyond what noise would give."""
    weights = (1 - np.eye(len(covariance))) * (fit.response / fit.noise_power)[:, None]
    cross = power(np.diag(covariance @ weights))
    others = np.einsum("mn,mk,kn->n", weights.conj(), covariance, weights).real
    heard: BoolArray = bins * cross > DETECTION_THRESHOLD * others * np.diag(covariance).real
    return heard


def _find_reference(samples: ComplexArray, noise_guess: RealArray, centre: bool) -> _Reference:
    means = samples.mean(axis=1) * centre
    centred = samples - means[:, None]
    spectra = spectrum.tapered_spectra(centred)
    band = spectrum.tone_bins(spectra)
    kind, delays = "tone", np.full(len(samples), np.nan)
    if band is None:
        whole = alignment.whole_delays(centred)
        spectra = spectrum.tapered_spectra(alignment.aligned(centred, whole))
        frequencies = np.fft.fftfreq(spectra.shape[1])
        rough = rank_one.fit(sample_covariance(spectra), noise_guess)
        band = spectrum.occupied_bins(spectra, rough.response, rough.noise_power)
        fraction = alignment.fractional_delays(spectra[:, band], frequencies[band], noise_guess)
        spectra = alignment.advanced(spectra, frequencies, fraction)
        kind, delays = "wideband", whole + fraction
    covariance = sample_covariance(spectra)
    everywhere = rank_one.fit(covariance, noise_guess)
    in_band, _ = rank_one.principal(sample_covariance(spectra[:, band]), everywhere.noise_power)
    response = in_band.response * np.sqrt(band.mean())
    fit = rank_one.RankOne(response, everywhere.noise_power, everywhere.eigenvalues)

    dc_offset = samples @ np.hanning(samples.shape[1]) / np.hanning(samples.shape[1]).sum()
    if kind == "tone" and band[0]:
        # So near the carrier, an offset along the tone's own response is the tone.
        weights = response.conj() / fit.noise_power
        dc_offset -= response * (weights @ dc_offset) / (weights @ response)
    return _Reference(fit, _heard(fit, covariance, spectra.shape[1]), delays, dc_offset, kind)


def _checked(samples: ComplexArray, elements: int) -> ComplexArray:
    if samples.ndim != 2 or len(samples) != elements or samples.shape[1] < MIN_SAMPLES:
        raise CalibrationError(
            f"The reference has shape {samples.shape}. "
            f"Give {elements} channels of at least {MIN_SAMPLES} samples."
        )
    if not np.isfinite(samples).all():
        raise CalibrationError("The reference holds NaN or infinite samples. Record it again.")
    if np.count_nonzero(samples.any(axis=1)) < 2:
        raise CalibrationError("The reference is all zeros. Check that the radio was streaming.")
    return samples.astype(complex)


def _quiet_noise(quiet: ComplexArray, warnings: list[str]) -> RealArray | None:
    """Each channel's noise power, unless the channels share a signal and so were not quiet."""
    centred = quiet - quiet.mean(axis=1, keepdims=True)
    noise: RealArray = power(centred).mean(axis=1)
    if noise.all() and noise_floor(centred / np.sqrt(noise)[:, None]).power > 0.9:
        return noise
    warnings.append(
        "The array was not quiet with the reference off, so the noise power will be estimated "
        "from the data."
    )
    return None


def _statuses(response: ComplexArray, heard: BoolArray) -> tuple[str, ...]:
    levels = decibels(power(response) / np.median(power(response[heard])))
    return tuple(
        DEAD if not alive or level < DEAD_BELOW_DB else "weak" if level < WEAK_BELOW_DB else "ok"
        for alive, level in zip(heard, levels, strict=True)
    )


def _rival_warnings(fit: rank_one.RankOne, length: int) -> list[str]:
    first, second = fit.eigenvalues[:2]
    noise_edge = 1.5 * (1 + np.sqrt(len(fit.eigenvalues) / length)) ** 2
    level_db = decibels(second / first)
    if second < noise_edge or level_db < RIVAL_ABOVE_DB:
        return []
    return [
        f"A second source is only {-level_db:.0f} dB below the reference, and biases the "
        "calibration. Switch it off, or raise the reference."
    ]


def measure(
    samples: ComplexArray,
    setup: Setup,
    reference_angle_deg: float,
    quiet: ComplexArray | None = None,
) -> Calibration:
    """Calibrate from raw (elements, L) samples of one source at a known angle.

    quiet: raw samples with no signal, where the rig can make them. They give the noise power
        and the DC offsets.
    """
    samples = _checked(samples, setup.elements)
    if not -90 <= reference_angle_deg <= 90:
        raise CalibrationError(
            f"The reference angle is {reference_angle_deg:g}. Give degrees from broadside, "
            "between -90 and 90."
        )
    warnings: list[str] = []
    varying = np.ptp(samples.real, axis=1) > 0
    used = varying if varying.sum() >= 2 else samples.any(axis=1)
    noise = None if quiet is None else _quiet_noise(quiet[used].astype(complex), warnings)
    guess = np.ones(used.sum()) if noise is None else noise
    found = _find_reference(samples[used], guess, centre=True) if varying.sum() >= 2 else None
    if (found is None or found.heard.sum() < 2) and quiet is None:
        found = _find_reference(samples[used], guess, centre=False)
        warnings.append(
            "The reference is constant, so it cannot be told from the receivers' DC offsets. "
            "Use a tone away from the carrier."
        )
    if found is None or found.heard.sum() < 2:
        raise CalibrationError(
            "No reference signal was found: the channels have nothing in common. "
            "Check that the source is on, and tuned inside the band."
        )
    warnings += _rival_warnings(found.fit, samples.shape[1])

    def spread(values: ComplexArray, missing: float) -> ComplexArray:
        full = np.full(setup.elements, missing, dtype=values.dtype)
        full[used] = values
        return full

    array = UniformLine.from_metres(setup.elements, setup.spacing_m, setup.carrier_hz)
    gain = spread(found.fit.response, 0) * array.steering([reference_angle_deg])[:, 0].conj()
    status = _statuses(gain, spread(found.heard, False))
    live = np.array(status) != DEAD
    first = int(live.argmax())
    cycles = array.spacing_wavelengths * np.sin(np.radians(reference_angle_deg))
    travel = np.arange(setup.elements) * cycles * setup.sample_rate_hz / setup.carrier_hz
    delays = spread(found.delays, np.nan) - travel
    warnings += [
        f"Channel {channel} is {state}. Check its cable and antenna."
        + (" Analysis goes on without it." if state == DEAD else "")
        for channel, state in enumerate(status)
        if state != "ok"
    ]
    return Calibration(
        setup=setup,
        gain=np.where(live, gain / gain[first], 0),
        delay_samples=np.where(live, delays - delays[first], np.nan),
        dc_offset=spread(found.dc_offset, 0)
        if quiet is None
        else quiet.mean(axis=1, dtype=complex),
        noise_power=spread(found.fit.noise_power if noise is None else noise, 0),
        snr_db=np.where(live, decibels(spread(found.fit.snr, 0)), np.nan),
        status=status,
        noise_source="reference" if noise is None else "quiet",
        reference_kind=found.kind,
        reference_angle_deg=float(reference_angle_deg),
        warnings=tuple(warnings),
    )
