"""This module makes a calibration from the samples of one reference."""

import numpy as np

from analysis.dsp.noise import noise_floor
from analysis.numerics import BoolArray, ComplexArray, RealArray, decibels, power
from calibration.channels import alignment, diagnosis, polarization, spectrum
from calibration.channels.imbalance import estimate_images
from calibration.channels.mending import mend_reference
from calibration.channels.offsets import measure_offsets
from calibration.channels.reference import Reference, find_reference, refit
from calibration.channels.ripple import fit_ripple
from calibration.doubts import mirror_doubts
from calibration.errors import CalibrationError, NoReferenceError
from calibration.manifold import Manifold
from calibration.model import Calibration
from calibration.placement import Placement
from calibration.setup import Setup

#: Fewer samples than this leave too few FFT bins to tell a tone from a wideband reference.
MIN_SAMPLES = 64
DB_PER_NEPER = 20 / np.log(10)
CONSTANT = (
    "The reference is constant, so it cannot be told from the receivers' DC offsets. "
    "Use a tone away from the carrier."
)
SLOW_TONE = (
    "The reference is a tone so close to the carrier that it hides part of the receivers' DC "
    "offsets. That part is not corrected, and can look like a signal from the reference's "
    "direction. Move the tone further from the carrier, or record it for longer."
)
#: The channels were quiet if noise that they do not share makes up this much of their power.
QUIET_NOISE_SHARE = 0.9


def _checked(samples: ComplexArray, elements: int) -> ComplexArray:
    """Return the samples in double precision, or refuse them if they cannot hold a reference."""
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


def _centred(samples: ComplexArray) -> ComplexArray:
    return np.asarray(samples - samples.mean(axis=1, keepdims=True))


def _quiet_noise(quiet: ComplexArray) -> RealArray | None:
    """Return each channel's noise power, or None if they share a signal and were not quiet."""
    centred = _centred(quiet.astype(complex))
    noise: RealArray = power(centred).mean(axis=1)
    if noise.all() and noise_floor(centred / np.sqrt(noise)[:, None]).power > QUIET_NOISE_SHARE:
        return noise
    return None


def _locate(
    raw: ComplexArray, guess: RealArray, may_be_constant: bool
) -> tuple[ComplexArray, BoolArray, Reference, bool]:
    """Find the reference, and raise NoReferenceError if there is none.

    The result is the samples with the mirroring undone, which channels were mirrored, the
    reference, and whether it is a constant.
    """
    centred = _centred(raw)
    if centred.any(axis=1).all():
        mirrored = alignment.mirrored_channels(centred)
        upright = np.where(mirrored[:, None], centred.conj(), centred)
        found = find_reference(upright, guess)
        if found.heard.sum() >= 2:
            return upright, mirrored, found, False
    if may_be_constant:
        found = find_reference(raw, guess)
        if found.heard.sum() >= 2 and np.median(power(found.response)) > np.median(power(centred)):
            return raw, np.zeros(len(raw), dtype=bool), found, True
    raise NoReferenceError(
        "No reference signal was found: the channels have nothing in common. "
        "Check that the source is on, and tuned inside the band."
    )


def _images(
    upright: ComplexArray, found: Reference, independent: float
) -> tuple[ComplexArray, RealArray]:
    """Return each channel's IQ image and its standard deviation, or NaN if they cannot show.

    independent: how many independent samples the reference has; infinite if it is exactly circular.
    """
    if found.is_tone and (found.band & found.band[-np.arange(len(found.band))]).any():
        unknown = np.full(len(upright), np.nan)  # The tone lies on its own image.
        return unknown.astype(complex), unknown
    snr = power(found.response) / found.everywhere.noise_power
    return estimate_images(upright, found.response, snr, 2 / independent)


def measure(
    samples: ComplexArray,
    setup: Setup,
    placement: Placement,
    quiet: ComplexArray | None = None,
    *,
    circular: bool = False,
) -> Calibration:
    """Return the calibration from raw (elements, L) samples of a tone, a sequence or noise.

    Channel n is modelled as g_n s(t - d_n) plus noise, with the waveform s unknown. The delays d
    come from cross-correlation, and the gains g from the principal eigenvector of the aligned,
    whitened channels. The ideal array's response to the `placement` is then divided out.
    `calibration.model` has the whole model, and docs/calibration.md what each reference can show.

    quiet: raw samples with the reference off. They give the DC offsets, and the noise power if
        nothing else was on the air.
    circular: the reference is known to have E[s^2] = 0, which sharpens the IQ imbalance.
    """
    return measure_with_second_signal(samples, setup, placement, quiet, circular=circular)[0]


def measure_with_second_signal(
    samples: ComplexArray,
    setup: Setup,
    placement: Placement,
    quiet: ComplexArray | None = None,
    *,
    circular: bool = False,
) -> tuple[Calibration, diagnosis.SecondSignal | None]:
    """Return what `measure` does, and the second signal that it warns of, if there is one."""
    warnings = placement.check_seen_by(setup)
    mended = mend_reference(_checked(samples, setup.elements), MIN_SAMPLES)
    samples, warnings = mended.samples, warnings + mended.warnings
    varying = _centred(samples).any(axis=1) & (np.ptp(samples.real, axis=1) > 0)
    used = np.asarray(varying if varying.sum() >= 2 else samples.any(axis=1)) & ~mended.copied
    raw, noise = samples[used], None if quiet is None else _quiet_noise(quiet[used])
    guess = np.ones(len(raw)) if noise is None else noise
    upright, mirrored, found, constant = _locate(raw, guess, quiet is None)

    kind, independent = ("tone", np.inf) if found.is_tone else spectrum.wideband_kind(found.source)
    images, image_sigma = _images(
        upright, found, np.inf if circular else independent * found.band.mean()
    )
    if np.nan_to_num(images).any():
        found = find_reference(upright - images[:, None] * upright.conj(), guess)
    masks, heard = setup.polarization_masks, np.zeros(setup.elements, dtype=complex)
    status, usable = diagnosis.statuses(found, diagnosis.clipping(raw), mirrored, masks[:, used])
    heard[used] = found.response * found.heard
    unreached = polarization.unreached(heard, masks)
    usable &= ~unreached[used]
    if unreached.any():
        warnings.append(polarization.unreached_warning(setup.polarization[unreached.argmax()]))
    if usable.sum() < 2:
        raise CalibrationError("Only one channel hears the reference. Check the cables.")
    second_signal = diagnosis.find_second_signal(found, usable, masks[:, used])
    if constant:
        warnings.append(CONSTANT)
    if second_signal:
        warnings.append(second_signal.warning)
    ripple = fit_ripple(found)
    found = refit(found.spectra / ripple.at(found.frequencies), found.band, found.delays, guess)

    warnings += mirror_doubts(mirrored[usable])
    if quiet is None:
        dc = measure_offsets(raw, mirrored, found, constant)
        offsets, offset_sigma = dc.values, dc.sigma
        warnings += [SLOW_TONE] if dc.hidden else []
    else:
        offsets = quiet[used].mean(axis=1, dtype=complex)
        offset_sigma = np.sqrt(power(_centred(quiet[used])).mean(axis=1) / quiet.shape[1])

    def spread(values: ComplexArray, missing: complex = np.nan) -> ComplexArray:
        """Return one row for every channel, with `missing` in those that are left out."""
        full = np.full((setup.elements, *values.shape[1:]), missing, dtype=values.dtype)
        full[np.flatnonzero(used)[usable]] = values[usable]
        return full

    ideal = Manifold.ideal(setup.elements)
    gain = spread(found.response, 0) / ideal.response(setup, placement)
    travel = ideal.travel_samples(setup, placement)
    if found.is_tone:  # It crossed the array at its own wavelength, and not at the carrier's.
        gain *= np.exp(2j * np.pi * ripple.band[0] * travel)
    delays = spread(found.delays + mended.late[used]) - travel
    first, states = int(np.flatnonzero(gain)[0]), iter(status)
    all_status = tuple(next(states) if is_used else "dead" for is_used in used)
    named = np.select([mended.copied, unreached], ["copied", polarization.UNREACHED], "")
    all_status = tuple(str(name) or state for name, state in zip(named, all_status, strict=True))
    all_status = diagnosis.with_weakness(all_status, gain, masks)
    variances = {name: spread(values) for name, values in found.variances().items()}
    sigma = {n: np.sqrt(v + v[first]) * (np.arange(len(v)) != first) for n, v in variances.items()}
    noise_samples = raw.shape[1] if noise is None or quiet is None else quiet.shape[1]
    made = Calibration(
        setup=setup,
        gain=np.where(np.arange(len(gain)) == first, 1, gain / gain[first]),
        delay_samples=delays - delays[first],
        ripple=spread(ripple.response, 1),
        band=ripple.band,
        image=spread(images),
        dc_offset=spread(offsets, 0),
        mirrored=spread(mirrored, False),
        noise_power=spread(found.everywhere.noise_power if noise is None else noise, 0),
        snr_db=spread(decibels(power(found.response) / found.everywhere.noise_power)),
        status=all_status,
        uncertainty={
            "gain_db": DB_PER_NEPER * sigma["gain"],
            "phase_deg": np.degrees(sigma["phase"]),
            "delay_samples": sigma["delay"],
            "ripple_db": DB_PER_NEPER * spread(ripple.sigma),
            "image": spread(image_sigma),
            "dc_offset": spread(offset_sigma),
            "noise_power_db": spread(np.full(len(raw), DB_PER_NEPER / 2 / np.sqrt(noise_samples))),
        },
        manifold=ideal,
        noise_source="reference" if noise is None else "quiet",
        reference_kind=kind,
        placements=(placement,),
        warnings=(*warnings, *diagnosis.channel_warnings(all_status, gain != 0)),
    )
    return made, second_signal
