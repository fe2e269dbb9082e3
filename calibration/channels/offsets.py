"""This module measures each channel's DC offset, and tells it from a reference close to DC."""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, power
from calibration.channels.reference import Reference
from calibration.channels.spectrum import HANN_NOISE_BANDWIDTH

#: An offset stands out at so many times its variance. Chance reaches that once in 8000 times.
DC_SIGNIFICANCE = 9
#: The spectral density at DC is averaged this far to each side, in cycles per sample.
NEAR_DC = 0.02
#: A tone that makes fewer cycles than this during the reference cannot be told from a constant.
MIN_CYCLES = 1.5
#: These FFT bins beside DC show what a wandering tone leaves there, once the steady one is out.
BINS_BESIDE_DC = [-5, -4, -3, -2, 2, 3, 4, 5]
#: A tone's frequency is found to this share of a bin, so that its fit leaves under -100 dB.
CYCLES_TOLERANCE = 1e-6
#: An offset below this share of the noise power, -10 dB, is too small to warn of.
HARMLESS_SHARE = 0.1
#: Offsets are suspected behind a tone if those in the other directions are 3 dB above the noise.
#: Measured USRP references, whose radios remove DC, stay below that.
SUSPECT_OVER_NOISE = 2.0
#: They are also suspected if the doubt is this share of the tone's power, more than wander gives.
SUSPECT_TONE_SHARE = 0.1


@dataclass(frozen=True)
class Offsets:
    """Offsets holds each channel's DC offset and its standard deviation.

    hidden: the reference hides the part of the offsets that looks like itself, which may matter.
    """

    values: ComplexArray
    sigma: RealArray
    hidden: bool


def _constant_beside_tone(source: ComplexArray, window: RealArray) -> tuple[complex, float]:
    """Return the constant in samples of a tone close to DC, and the variance of that constant.

    The two are fitted together by least squares, weighted by the window. If the tone is too slow
    to trust that, the constant is 0, and the fitted one adds to its variance.
    """
    from scipy.optimize import minimize_scalar

    length, shares = len(source), window / window.sum()
    mean = shares @ source
    centred, turns = source - mean, 2j * np.pi * np.arange(length) / length

    def fit(cycles: float) -> tuple[complex, ComplexArray]:
        tone = np.exp(cycles * turns)
        leak = shares @ tone
        amplitude = shares @ (centred * tone.conj()) / max(1 - power(leak), np.finfo(float).eps)
        return mean - amplitude * leak, centred - amplitude * (tone - leak)

    peak = length * np.fft.fftfreq(length)[np.abs(np.fft.fft(centred * window)).argmax()]
    best = minimize_scalar(
        lambda step: shares @ power(fit(peak + step)[1]),
        bounds=(-1, 1),
        options={"xatol": CYCLES_TOLERANCE},
    )
    constant, residual = fit(peak + best.x)
    variance = float(power(np.fft.fft(residual * shares)[BINS_BESIDE_DC]).mean())
    if abs(peak + best.x) < MIN_CYCLES:
        return 0j, variance + float(power(constant))
    return constant, variance


def measure_offsets(
    raw: ComplexArray, mirrored: BoolArray, found: Reference, is_constant: bool
) -> Offsets:
    """Return the DC offsets in raw (channels, L) samples of the reference.

    The mean is taken through a Hann window, which keeps a tone from leaking in.

    is_constant: the reference is itself a constant.
    """
    window = np.hanning(raw.shape[1])
    offsets = raw @ window / window.sum()
    upright, share = np.where(mirrored, offsets.conj(), offsets), HANN_NOISE_BANDWIDTH / len(window)
    # An offset along the reference's own response may be the reference. Subtracted from later
    # samples, it would be an interferer from that direction.
    along = found.weights @ upright
    across = upright - found.response * along
    doubt, hidden, density = 0.0, False, found.everywhere.noise_power
    if not found.is_tone:
        near = found.spectra[:, np.abs(found.frequencies) <= NEAR_DC]
        chance, density = share * power(found.weights @ near).mean(), power(near).mean(axis=1)
        # Unless it stands out, keep what the offsets in the other directions make likely.
        likely = power(across).sum() / (len(raw) - 1) * power(found.weights).sum()
        along *= 1.0 if power(along) > DC_SIGNIFICANCE * chance else likely / (likely + chance)
    elif is_constant:
        along, doubt = 0j, float(power(along))
    elif found.band[0]:
        source = found.weights @ np.where(mirrored[:, None], raw.conj(), raw)
        along, doubt = _constant_beside_tone(source, window)
        along = along if power(along) > DC_SIGNIFICANCE * doubt else 0j
        chance = share * power(found.weights) @ density
        level = doubt * np.median(power(found.response) / density)
        elsewhere = (power(across) / density).sum() / (len(raw) - 1)
        is_suspect = elsewhere > SUSPECT_OVER_NOISE or doubt > SUSPECT_TONE_SHARE
        hidden = bool(is_suspect and doubt > DC_SIGNIFICANCE * chance and level > HARMLESS_SHARE)
    upright = across + found.response * along
    sigma = np.sqrt(share * density + doubt * power(found.response))
    return Offsets(np.where(mirrored, upright.conj(), upright), sigma, hidden)
