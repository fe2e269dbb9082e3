"""This module finds what is wrong with a channel, or with the reference itself."""

from dataclasses import dataclass

import numpy as np

from analysis.health.values import clipped
from analysis.numerics import BoolArray, ComplexArray, decibels, power, sample_covariance
from calibration.channels.polarization import relative_power
from calibration.channels.reference import Reference
from calibration.channels.spectrum import tapered_spectra

#: A channel this far below the median may hear nothing but crosstalk.
DEAD_BELOW_DB = -25.0
#: Sound channels differ by a few dB, so one this far below the median has a fault.
WEAK_BELOW_DB = -10.0
#: A second signal above this level can bias a phase by 6° or more.
SECOND_SIGNAL_ABOVE_DB = -20.0
#: A gain that wanders by more than this, 5° rms, limits a null to about 20 dB.
UNSTABLE_ABOVE = np.radians(5.0)
#: The gain is followed over so many parts of the reference, each long enough to measure it.
SEGMENTS = 16
ADVICE = {
    "dead": "does not hear the reference. Check its cable and antenna.",
    "copied": "repeats another channel's samples. Check that no file was given twice.",
    "weak": "is more than 10 dB below the others. Check its cable and antenna.",
    "clipping": "clips, which biases its gain. Lower the reference or the receive gain.",
    "unstable": "drifts in phase during the reference. Check that it shares the clock and the LO.",
    "mirrored": "has its spectrum mirrored, which is corrected. Retune, or check its I and Q.",
}
#: A stretch is taken to hold at least this share of signal, which keeps its gain finite.
LEAST_SIGNAL_SHARE = 1e-3
#: A gain must vary by so many times the variance that noise gives it.
WANDER_MARGIN = 4
#: A second eigenvalue must be this far above the largest that noise gives, which scatters.
NOISE_MARGIN = 1.3
#: A second signal is an echo if a delayed copy of the reference explains this share of it.
ECHO_SHARE = 0.1
#: A standing wave has four unknowns, so it would fit the gains of fewer channels by chance.
MIN_STANDING_WAVE_CHANNELS = 8
#: So many periods of the wave are tried for each channel, so that one is near the true period.
TRIES_PER_CHANNEL = 8
#: A standing wave is named only if chance gives it less often than this, as at three sigma.
FALSE_ALARM = 0.003
#: This stands in for zero in a division.
TINY = 1e-30


@dataclass(frozen=True)
class SecondSignal:
    """A SecondSignal is heard beside the reference: an interferer, or the reference's own echo."""

    is_interferer: bool
    warning: str


def clipping(raw: ComplexArray) -> BoolArray:
    """Return which of the raw (channels, L) rows clip."""
    return np.asarray(clipped(raw).any(axis=1))


def unstable(reference: Reference) -> BoolArray:
    """Return which channels follow the rest over short stretches, with a gain that wanders.

    A stretch counts by the signal in it, so the pauses of a reference in packets do not.
    """
    size = reference.spectra.shape[1]
    window = tapered_spectra(np.ones((1, size), dtype=complex))
    own, rest, taper = (
        np.fft.ifft(part)[:, : size // SEGMENTS * SEGMENTS].reshape(len(part), SEGMENTS, -1)
        for part in (reference.spectra, reference.others, window)
    )
    energy = np.maximum(power(rest).sum(axis=2), TINY)
    cross = (own * rest.conj()).sum(axis=2)
    noise = power(own - (cross / energy)[..., None] * rest).mean(axis=(1, 2))
    # The noise in the rest adds to its energy and not to the product, and so would lower the gain.
    shares = power(reference.weights) * reference.everywhere.noise_power
    signal = energy - (shares.sum() - shares)[:, None] * power(taper).sum(axis=2)
    signal = np.maximum(signal, LEAST_SIGNAL_SHARE * energy)
    gains, weights = cross / signal, signal**2 / energy
    mean = np.average(gains, axis=1, weights=weights)
    wander = np.average(power(gains - mean[:, None]), axis=1, weights=weights)
    chance = noise / weights.mean(axis=1)
    result: BoolArray = (wander > WANDER_MARGIN * chance) & (
        wander - chance > UNSTABLE_ABOVE**2 * power(mean)
    )
    return result


def statuses(
    reference: Reference, clips: BoolArray, mirrored: BoolArray, masks: BoolArray
) -> tuple[list[str], BoolArray]:
    """Return each channel's status, and whether it can be used.

    No status is "weak" yet; `with_weakness` adds that.

    masks: which of the channels have each polarization.
    """
    typical = np.median(power(reference.response[reference.heard]))
    levels = decibels(relative_power(reference.response, reference.heard, masks))
    usable = reference.heard & (levels > DEAD_BELOW_DB)
    loud = decibels(power(reference.spectra).mean(axis=1) / typical) > DEAD_BELOW_DB
    findings = {
        "unstable": unstable(reference) & loud,
        "dead": ~usable,
        "mirrored": mirrored,
        "clipping": clips,
    }
    names = np.select(list(findings.values()), list(findings), "ok")
    return list(map(str, names)), usable


def is_weak(gain: ComplexArray, masks: BoolArray) -> BoolArray:
    """Return which channels lie far below the median of the live ones of their polarization."""
    levels = decibels(relative_power(gain, gain != 0, masks))
    return np.asarray((gain != 0) & (levels < WEAK_BELOW_DB))


def with_weakness(status: tuple[str, ...], gain: ComplexArray, masks: BoolArray) -> tuple[str, ...]:
    """Return the statuses, with each sound channel marked "weak" or "ok" by its gain.

    This is done on the final gains, so that a status agrees with the gain beside it.
    """
    return tuple(
        ("weak" if weak else "ok") if state in ("ok", "weak") else state
        for state, weak in zip(status, is_weak(gain, masks), strict=True)
    )


def general_warnings(warnings: tuple[str, ...], status: tuple[str, ...]) -> tuple[str, ...]:
    """Return one reference's warnings without the `channel_warnings`, which always come last."""
    return warnings[: max(len(warnings) - sum(state in ADVICE for state in status), 0)]


def channel_warnings(status: tuple[str, ...], live: BoolArray, noun: str = "Channel") -> list[str]:
    """Return a warning, with advice, for each channel that has a fault."""
    return [
        f"{noun} {channel} is {state}: it {ADVICE[state]}"
        + ("" if live[channel] else " Analysis goes on without it.")
        for channel, state in enumerate(status)
        if state in ADVICE
    ]


def _second_source(reference: Reference, usable: BoolArray) -> SecondSignal | None:
    """Return the signal that a second eigenvalue of the channels' covariance shows, if any."""
    # Levelled by gain, so that an interferer is not hidden by being taken for one channel's noise.
    levelled = reference.spectra[usable] / np.abs(reference.response[usable, None])
    values, vectors = np.linalg.eigh(sample_covariance(levelled))
    noise = reference.everywhere.noise_power[usable] / power(reference.response[usable])
    edge = (1 + np.sqrt(len(levelled) / levelled.shape[1])) ** 2
    level_db = decibels(values[-2] / values[-1])
    if level_db < SECOND_SIGNAL_ABOVE_DB or values[-2] < NOISE_MARGIN * edge * noise.max():
        return None
    second, first = vectors[:, -2:].conj().T @ levelled
    correlation = power(np.fft.ifft(second * first.conj()) * len(first))
    if correlation.max() > ECHO_SHARE * power(first).sum() * power(second).sum():
        return SecondSignal(
            False,
            f"Multipath: a delayed copy of the reference is only {-level_db:.0f} dB below it, and "
            "biases the calibration. Move reflectors away, or use a splitter.",
        )
    return SecondSignal(
        True,
        f"An interferer is only {-level_db:.0f} dB below the reference, and biases the "
        "calibration. Switch it off, or raise the reference.",
    )


def _standing_wave(
    reference: Reference, usable: BoolArray, masks: BoolArray
) -> SecondSignal | None:
    """Return the echo that makes the gain rise and fall along the array, if there is one.

    This finds an echo that is too short to resolve in time.
    """
    count = int(usable.sum())
    if count < MIN_STANDING_WAVE_CHANNELS:
        return None
    levels = np.log(relative_power(reference.response, usable, masks)[usable]) / 2
    levels -= levels.mean()
    tries = np.linspace(1 / len(usable), 0.5, TRIES_PER_CHANNEL * len(usable), endpoint=False)
    angles = 2 * np.pi * np.outer(tries, np.flatnonzero(usable))
    waves = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=2)
    explained = power(levels @ np.linalg.qr(waves)[0]).sum(axis=1).max()
    echo_db = decibels(2 * explained / count)
    # Fisher's test: how likely independent gain errors are to look this much like one wave.
    chance = 2 * count * max(1 - explained / max(levels @ levels, TINY), 0) ** ((count - 3) / 2)
    if chance > FALSE_ALARM or echo_db < SECOND_SIGNAL_ABOVE_DB:
        return None
    return SecondSignal(
        False,
        f"Multipath: the gains form a standing wave along the array, as from an echo about "
        f"{-echo_db:.0f} dB below the reference. Move reflectors away, or use a splitter.",
    )


def find_second_signal(
    reference: Reference, usable: BoolArray, masks: BoolArray
) -> SecondSignal | None:
    """Return an interferer or an echo that is strong enough to bias the calibration, or None."""
    return _second_source(reference, usable) or _standing_wave(reference, usable, masks)
