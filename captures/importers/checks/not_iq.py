"""This check notices pairs of numbers that are not I and Q: real channels, decibels, or polar."""

import numpy as np

from captures.importers.source import Source
from captures.layout import Array

#: The spectra come from up to this many windows of up to this length, from all over the file.
WINDOWS, WINDOW_SAMPLES = 32, 256
#: Fewer or shorter windows than these cannot tell a mirror image from chance.
FEWEST_WINDOWS, SHORTEST_WINDOW = 16, 16
#: Chance passes this many standard deviations with a probability of exp(-16).
CHANCE_SIGMAS = 4
#: The signal's band is where the spectrum is within 10 dB of its peak.
BAND_SHARE = 0.1
#: This many bins on each side of zero stand for the middle of the band. A signal at an IF has none.
MIDDLE_BINS = 2
#: These are values of |E x²| / E |x|², which is 0 for I and Q and up to 1 for two real channels.
#: The first is an image at -22 dB, which is worse than a mixer's imbalance.
PAST_IMBALANCE, FAR_PAST_IMBALANCE = 0.15, 0.5
#: Real channels of like power put E x² within 20° of the imaginary axis. BPSK puts it anywhere.
LIKE_POWER_SINE = 0.94
#: Values of one sign with a mean past this are far beyond full scale, and usual for decibels.
LEAST_DECIBELS = 3
#: A wrapped phase comes within this share of the end of its range, and never passes it.
PHASE_REACH = 0.02
_PHASE_ENDS = np.array([np.pi, 2 * np.pi, 180, 360])


def _is_real_pairs(windows: Array, paired_by_order: bool) -> bool:
    """Return whether each frequency has the mirror image that two real channels would give it.

    windows: (channels, windows, samples).
    """
    size = windows.shape[2]
    spectra = np.fft.fft((windows - windows.mean(axis=(1, 2), keepdims=True)) * np.hanning(size))
    mirror = -np.arange(size) % size
    powers = np.mean(np.abs(spectra) ** 2, axis=(0, 1))
    powers = (powers + powers[mirror])[: size // 2]
    band = np.flatnonzero(powers[1:] > BAND_SHARE * powers.max()) + 1
    at_an_if = powers[: MIDDLE_BINS + 1].max() < BAND_SHARE * powers.max()
    is_slow = 2 * powers[: MIDDLE_BINS + 1].sum() > powers.sum()
    upper, lower = spectra[..., band], spectra[..., mirror[band]]
    squares = (upper * lower).sum(axis=(1, 2))
    chance = np.sqrt(np.sum(np.abs(upper * lower) ** 2, axis=(1, 2)))
    half_power = np.sum(np.abs(upper) ** 2 + np.abs(lower) ** 2, axis=(1, 2)) / 2

    def mirrored(share: float) -> Array:
        return np.asarray(np.abs(squares) > np.maximum(share * half_power, CHANCE_SIGMAS * chance))

    if paired_by_order and at_an_if:
        return bool(mirrored(PAST_IMBALANCE).mean() >= 1 / 2)
    alike = np.abs(squares.imag) > LIKE_POWER_SINE * np.abs(squares)
    suspect = at_an_if or (paired_by_order and not is_slow)
    return bool(suspect and (mirrored(FAR_PAST_IMBALANCE) & alike).all())


def _is_phase(values: Array) -> bool:
    return bool((np.abs(np.abs(values).max() / _PHASE_ENDS - 1) < PHASE_REACH).any())


def _is_decibels(values: Array) -> bool:
    """Return whether values keep one sign far from zero. Unsigned counts have their own check."""
    is_positive = (values > 0).all() and (values % 1).any()
    return bool((is_positive or (values <= 0).all()) and abs(values.mean()) > LEAST_DECIBELS)


def doubts_about_iq(source: Source, origin: str) -> list[str]:
    """Return a warning if the source's real and imaginary parts do not look like I and Q."""
    size = min(max(source.length // FEWEST_WINDOWS, 1), WINDOW_SAMPLES)
    starts = np.linspace(0, source.length - size, min(source.length // size, WINDOWS), dtype=int)
    windows = np.stack([source.read(n, n + size) for n in starts.tolist()], axis=1)
    if not np.isfinite(windows).all() or source.length < FEWEST_WINDOWS:
        return []
    windows = windows.astype(complex)
    i, q = windows.real, windows.imag
    if not np.ptp(i, axis=(1, 2)).any():
        return []
    if _is_decibels(i) or ((i >= 0).all() and _is_phase(q) and not _is_phase(i)):
        return [
            f"{origin} may hold decibels, or magnitudes and phases, and not I and Q: the first of "
            "each pair never changes its sign. If so, every result is wrong. Save the real and "
            "imaginary parts instead."
        ]
    if not q.any() or (size >= SHORTEST_WINDOW and _is_real_pairs(windows, source.paired_by_order)):
        return [
            f"{origin} may hold real channels, as a digitizer gives them, and not pairs of I and "
            "Q: its spectrum has a mirror image. If so, every angle is wrong. Convert each real "
            "channel to complex samples, as with scipy.signal.hilbert, and import those."
        ]
    return []
