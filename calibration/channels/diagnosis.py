"""What is wrong with a channel, or with the reference itself."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, decibels, power, sample_covariance
from calibration.channels.reference import Reference

DEAD_BELOW_DB = -25.0
WEAK_BELOW_DB = -10.0
RIVAL_ABOVE_DB = -20.0
UNSTABLE_ABOVE = np.radians(5.0)
SEGMENTS = 16
ADVICE = {
    "dead": "does not hear the reference. Check its cable and antenna.",
    "weak": "is more than 10 dB below the others. Check its cable and antenna.",
    "clipping": "clips, which biases its gain. Lower the reference or the receive gain.",
    "unstable": "drifts in phase during the reference. Check that it shares the clock and the LO.",
    "mirrored": "has its spectrum mirrored, which is corrected. Retune, or check its I and Q.",
}


@dataclass(frozen=True)
class Rival:
    """A second signal beside the reference: an interferer, or else the reference's own echo."""

    is_interferer: bool
    warning: str


def _piles_up(values: RealArray) -> bool:
    """Far more samples at the top level than at the next. Coarse steps alone thin out instead."""
    at_top = values >= values.max() - 1e-6 * abs(values.max())
    rest = values[~at_top]
    if at_top.sum() < max(4, 0.001 * len(values)) or at_top.mean() > 0.9:
        return False
    near = rest >= rest.max() - 1e-6 * abs(values.max())
    return bool(at_top.sum() > 3 * near.sum())


def clipping(raw: ComplexArray) -> BoolArray:
    """From the shape of the samples alone, since a recording does not tell its full scale."""
    return np.array(
        [any(map(_piles_up, (x.real, -x.real, x.imag, -x.imag, np.abs(x)))) for x in raw]
    )


def unstable(reference: Reference) -> BoolArray:
    """Channels that follow the rest over short stretches, with a gain that does not hold."""
    length = reference.spectra.shape[1] // SEGMENTS * SEGMENTS
    own, rest = (
        np.fft.ifft(part)[:, :length].reshape(len(part), SEGMENTS, -1)
        for part in (reference.spectra, reference.others)
    )
    energy = np.maximum(power(rest).sum(axis=2), np.finfo(float).tiny)
    gains = (own * rest.conj()).sum(axis=2) / energy
    noise = power(own - gains[..., None] * rest).mean(axis=(1, 2))
    mean = np.average(gains, axis=1, weights=energy)
    wander = np.average(power(gains - mean[:, None]), axis=1, weights=energy)
    chance = noise / energy.mean(axis=1)
    result: BoolArray = (wander > 4 * chance) & (wander - chance > UNSTABLE_ABOVE**2 * power(mean))
    return result


def statuses(
    reference: Reference, clips: BoolArray, mirrored: BoolArray
) -> tuple[list[str], BoolArray]:
    """Each channel's status, and whether it can be used. `with_weakness` completes the first."""
    typical = np.median(power(reference.response[reference.heard]))
    levels = decibels(power(reference.response) / typical)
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


def is_weak(gain: ComplexArray) -> BoolArray:
    """Which channels lie far below the median of those that are live."""
    levels = decibels(power(gain) / np.median(power(gain[gain != 0])))
    return np.asarray((gain != 0) & (levels < WEAK_BELOW_DB))


def with_weakness(status: tuple[str, ...], gain: ComplexArray) -> tuple[str, ...]:
    """Weakness is judged on the final gains, so that a status agrees with the gain beside it."""
    return tuple(
        ("weak" if weak else "ok") if state in ("ok", "weak") else state
        for state, weak in zip(status, is_weak(gain), strict=True)
    )


def general_warnings(warnings: tuple[str, ...], status: tuple[str, ...]) -> tuple[str, ...]:
    """One reference's warnings without the `channel_warnings`, which always come last."""
    return warnings[: max(len(warnings) - sum(state != "ok" for state in status), 0)]


def channel_warnings(status: tuple[str, ...], live: BoolArray, noun: str = "Channel") -> list[str]:
    return [
        f"{noun} {channel} is {state}: it {ADVICE[state]}"
        + ("" if live[channel] else " Analysis goes on without it.")
        for channel, state in enumerate(status)
        if state != "ok"
    ]


def _second_source(reference: Reference, usable: BoolArray) -> Rival | None:
    # Levelled by gain, so that an interferer is not hidden by being taken for one channel's noise.
    levelled = reference.spectra[usable] / np.abs(reference.response[usable, None])
    values, vectors = np.linalg.eigh(sample_covariance(levelled))
    noise = reference.everywhere.noise_power[usable] / power(reference.response[usable])
    edge = (1 + np.sqrt(len(levelled) / levelled.shape[1])) ** 2
    level_db = decibels(values[-2] / values[-1])
    if level_db < RIVAL_ABOVE_DB or values[-2] < 1.3 * edge * noise.max():
        return None
    second, first = vectors[:, -2:].conj().T @ levelled
    likeness = power(np.fft.ifft(second * first.conj()) * len(first))
    if likeness.max() > 0.1 * power(first).sum() * power(second).sum():
        return Rival(
            False,
            f"Multipath: a delayed copy of the reference is only {-level_db:.0f} dB below it, and "
            "biases the calibration. Move reflectors away, or use a splitter.",
        )
    return Rival(
        True,
        f"An interferer is only {-level_db:.0f} dB below the reference, and biases the "
        "calibration. Switch it off, or raise the reference.",
    )


def _standing_wave(reference: Reference, usable: BoolArray) -> Rival | None:
    """An echo too short to resolve makes the gain rise and fall along the array."""
    count = int(usable.sum())
    if count < 8:
        return None
    levels = np.log(np.abs(reference.response[usable]))
    levels -= levels.mean()
    tries = np.linspace(1 / len(usable), 0.5, 8 * len(usable), endpoint=False)
    angles = 2 * np.pi * np.outer(tries, np.flatnonzero(usable))
    waves = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=2)
    explained = power(levels @ np.linalg.qr(waves)[0]).sum(axis=1).max()
    echo_db = decibels(2 * explained / count)
    # Fisher's test: how likely independent gain errors are to look this much like one wave.
    chance = 2 * count * max(1 - explained / max(levels @ levels, 1e-30), 0) ** ((count - 3) / 2)
    if chance > 0.003 or echo_db < RIVAL_ABOVE_DB:
        return None
    return Rival(
        False,
        f"Multipath: the gains form a standing wave along the array, as from an echo about "
        f"{-echo_db:.0f} dB below the reference. Move reflectors away, or use a splitter.",
    )


def find_rival(reference: Reference, usable: BoolArray) -> Rival | None:
    return _second_source(reference, usable) or _standing_wave(reference, usable)
