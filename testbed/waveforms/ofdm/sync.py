"""This module finds the user's frames under interference.

The interference may be far above the user, so the channels are whitened before they are
correlated with the known frame. That is the likelihood-ratio test for a known waveform with an
unknown channel in noise of unknown covariance, and it needs no calibration.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from analysis.dsp.delay import delay, shift_frequency
from analysis.dsp.peaks import highest_peak
from analysis.numerics import ComplexArray, RealArray, power
from testbed.waveforms.base import FoundFrame
from testbed.waveforms.ofdm.grid import OfdmGrid
from testbed.waveforms.whitening import whitener

#: Beyond this offset, in cycles per sample, the frame's edge leaves the receiver's band.
USUAL_OFFSET = 0.125
#: A wide band has many offsets to try, so those within this many subcarriers come first.
NEAR_SUBCARRIERS = 8
#: This is the false-alarm rate of one timing and frequency, of which a search tries very many.
FALSE_ALARM = 1e-9
#: No sidelobe of the match reaches this share of the whitened power.
MAIN_LOBE = 0.15
#: In cycles across the frame or the band. After a Newton step this short, none more is needed.
SHORT_STEP = 0.04
#: A frequency error of this many cycles across the frame is too small to have moved the timing.
SMALL_ROTATION = 0.1
#: A whole frame's two ends differ in level by at most this share, which allows for fading, or by
#: this many standard deviations, which allows for noise.
END_DIFFERENCE, END_SIGMAS = 0.35, 4.5
#: Its symbols' levels vary by at most this share, or by what noise passes with this probability.
LEVEL_SPREAD, FALSE_REJECTION = 0.25, 1e-6
#: After a timing correction of fewer samples than this, the FFT window was already well placed.
SMALL_TIMING = 2


@dataclass(frozen=True)
class Offsets:
    """Offsets say how far a demodulated frame is off, and how surely it is a frame.

    timing: how many samples it is late. frequency: its offset, in cycles per sample.
    strength: 1 is where a frame can just be told from interference.
    whole: every part of the frame is where it should be, so no samples were lost inside it.
    """

    timing: float
    frequency: float
    strength: float
    whole: bool


def coarse_search(
    burst: ComplexArray, waveform: OfdmGrid, frequency: float | None, widest: float = USUAL_OFFSET
) -> tuple[int, float]:
    """Return where the likeliest stored frame starts in the burst, and its frequency offset.

    They maximize the power of the whitened (channels, samples) burst's correlation with the known
    frame, summed over the channels. A known `frequency` lets the whole frame be matched. Otherwise
    the preamble is tried at every one up to `widest`. All three are in cycles per sample.
    """
    starts = burst.shape[1] - waveform.stored_samples + 1
    if frequency is None:
        known = waveform.frame[: waveform.preamble_symbols * waveform.symbol_samples]
    else:
        known = shift_frequency(waveform.frame, frequency)
    span = burst[:, waveform.margin_samples :][:, : starts + len(known) - 1]
    size = fft.next_fast_len(span.shape[1])
    spectra = fft.fft(whitener(span) @ span, size)
    template = fft.fft(known, size).conj().astype(spectra.dtype)

    step = max(size // (2 * len(known)), 1)
    reach = int(widest * size / step) + 1 if frequency is None else 0
    shifts = range(-reach * step, reach * step + 1, step)

    def match(shift: int) -> RealArray:
        matched: RealArray = power(fft.ifft(spectra * np.roll(template, shift))[:, :starts]).sum(0)
        return matched

    best = max(shifts, key=lambda shift: match(shift).max()) if reach else 0
    return int(match(best).argmax()), (frequency or 0.0) + best / size


def _fit_slopes(products: ComplexArray, waveform: OfdmGrid) -> tuple[float, float, float]:
    """Return the matched energy, and the phase slopes that best align (elements, symbols, K).

    The slopes a and b, in cycles a symbol and a subcarrier, maximize the sum over the elements of
    |sum of products[l, k] exp(2 pi i (a l + b k))|^2.
    """
    positions = waveform.subcarriers - waveform.subcarriers[0]
    symbols = np.arange(products.shape[1])

    def phasors(slope: float, at: RealArray) -> ComplexArray:
        return np.asarray(np.exp(2j * np.pi * slope * at), dtype=products.dtype)

    def across_band(along_time: float) -> tuple[float, float, float]:
        sums = np.zeros((len(products), positions[-1] + 1), dtype=complex)
        sums[:, positions] = phasors(along_time, symbols) @ products
        slope = highest_peak(sums)
        energy = power(sums[:, positions] @ phasors(slope, positions)).sum()
        return float(energy), along_time, slope

    def across_time(along_band: float) -> float:
        return highest_peak(products @ phasors(along_band, positions))

    energy, _, along_band = across_band(0.0)
    along_time = across_time(along_band)
    if (
        abs(along_time) * len(symbols) < SMALL_ROTATION
    ):  # The frequency was right, so the timing is too.
        return energy, along_time, along_band
    _, _, along_band = max(across_band(along_time), across_band(across_time(0.0)))
    return across_band(across_time(along_band))


def _newton_slopes(
    products: ComplexArray, waveform: OfdmGrid, timing: float
) -> tuple[float, float, float] | None:
    """Return `_fit_slopes` by one Newton step from `timing`, or None if that is too far off."""
    start, count = timing / waveform.fft_size, products.shape[1]
    # Powers 0, 1 and 2 of each axis, about its middle and in units of its width.
    axes = [np.arange(count), waveform.subcarriers]
    widths = np.array([np.ptp(axis) for axis in axes])
    in_time, in_band = (
        (2j * np.pi * (axis - axis.mean()) / width) ** np.arange(3)[:, None]
        for axis, width in zip(axes, widths, strict=True)
    )
    in_band = in_band * np.exp(2j * np.pi * start * waveform.subcarriers)
    sums = in_time @ (products.reshape(-1, len(axes[1])) @ in_band.T).reshape(-1, count, 3)
    moments = np.einsum("rij,rkl->ijkl", sums.conj(), sums).real
    # These are half of the energy's gradient and Hessian, which gives the same step.
    gradient = moments[0, 0, [1, 0], [0, 1]]
    mixed = moments[0, 0, 1, 1] + moments[1, 0, 0, 1]
    hessian = np.array(
        [
            [moments[0, 0, 2, 0] + moments[1, 0, 1, 0], mixed],
            [mixed, moments[0, 0, 0, 2] + moments[0, 1, 0, 1]],
        ]
    )
    most = power(waveform.symbols).sum() * products[0].size
    energy = moments[0, 0, 0, 0]
    if energy < MAIN_LOBE * most or hessian[0, 0] >= 0 or np.linalg.det(hessian) <= 0:
        return None
    step = -np.linalg.solve(hessian, gradient)
    if np.abs(step).max() > SHORT_STEP:
        return None
    along_time, along_band = step / widths
    return float(energy + gradient @ step), float(along_time), float(start + along_band)


def _is_whole(white: ComplexArray, expected: ComplexArray) -> bool:
    """Return whether the user is about as strong in every symbol, and at both ends above all.

    Lost samples move all that follows them, so a part of the frame no longer matches.
    """
    flat, sent = white.reshape(len(white), -1), expected.any(axis=1)
    weights = flat @ expected.conj().ravel().astype(flat.dtype)
    output, known = (weights.conj() @ flat).reshape(expected.shape)[sent], expected[sent]
    energies = power(known).sum(axis=1)
    levels = (output * known.conj()).sum(axis=1).real / energies
    variances = power(output - levels[:, None] * known).mean(axis=1) / (2 * energies)
    ends = levels[[0, -1]]
    if np.ptp(ends) > max(
        END_DIFFERENCE * ends.max(), END_SIGMAS * np.sqrt(variances[[0, -1]].sum())
    ):
        return False
    quantile = 2 * special.gammainccinv(len(levels) / 2, FALSE_REJECTION)
    chance = quantile * variances.mean() / len(levels)
    return bool(levels.var() <= max((LEVEL_SPREAD * levels.mean()) ** 2, chance))


def measure_offsets(grid: ComplexArray, waveform: OfdmGrid, timing: float | None = None) -> Offsets:
    """Measure what is left of both offsets in an (elements, symbols, subcarriers) grid.

    timing: a guess in samples, which saves time if it is close.
    """
    flat = grid.reshape(len(grid), -1)
    white = (whitener(flat) @ flat).reshape(grid.shape)
    products = white * waveform.symbols.conj().astype(grid.dtype)
    near = None if timing is None else _newton_slopes(products, waveform, timing)
    energy, along_time, along_band = near or _fit_slopes(products, waveform)
    phasors = np.outer(
        np.exp(-2j * np.pi * along_time * np.arange(grid.shape[1])),
        np.exp(-2j * np.pi * along_band * waveform.subcarriers),
    )
    # With no user, the matched energy is Gamma(elements).
    threshold = special.gammainccinv(len(grid), FALSE_ALARM) * power(waveform.symbols).sum()
    return Offsets(
        timing=along_band * waveform.fft_size,
        frequency=-along_time / waveform.symbol_samples,
        strength=float(energy / threshold),
        whole=energy > 0 and _is_whole(white, waveform.symbols * phasors),
    )


def demodulate_at(
    stored: ComplexArray, waveform: OfdmGrid, frequency: float, timing: float
) -> ComplexArray:
    """Return the (elements, symbols, subcarriers) of a stored frame with known offsets.

    frequency: in cycles per sample. timing: how many samples it is late.
    """
    return waveform.demodulate(delay(shift_frequency(stored, -frequency), -timing))


def synchronize(
    stored: ComplexArray, waveform: OfdmGrid, frequency: float
) -> tuple[ComplexArray, float, float]:
    """Demodulate a stored frame from a rough frequency offset, in cycles per sample.

    Returns (elements, symbols, subcarriers), and the frequency and the timing that were taken out.
    """
    timing, grid = 0.0, demodulate_at(stored, waveform, frequency, 0.0)
    for _ in range(2):  # A window that is far off biases the first answer.
        offsets = measure_offsets(grid, waveform)
        timing, frequency = timing + offsets.timing, frequency + offsets.frequency
        grid = demodulate_at(stored, waveform, frequency, timing)
        if abs(offsets.timing) < SMALL_TIMING:
            break
    return grid, frequency, timing


class FrameFinder:
    """A FrameFinder finds the user's frames in one burst after another.

    It remembers the frequency offset, so that only the first search has to try them all.
    """

    def __init__(self, waveform: OfdmGrid) -> None:
        self._waveform = waveform
        self._frequency: float | None = None
        self._timing: float | None = None

    def find(
        self, burst: ComplexArray, expected: int | None = None, same_frequency: bool = False
    ) -> FoundFrame | None:
        """Return the likeliest whole frame in a (channels, samples) burst, or None.

        expected: the sample at which it should start, which saves the search if it does.
        """
        known, found = self._frequency, None
        if known is not None:
            found = None if expected is None else self._confirm(burst, expected, known, 1.0)
            found = found or self._try(burst, known)
            if found is None and same_frequency:
                return None
        if (near := NEAR_SUBCARRIERS / self._waveform.fft_size) < USUAL_OFFSET:
            found = found or self._try(burst, None, widest=near)
        found = found or self._try(burst, None)
        if known is None:
            found = found or self._try(burst, None, widest=0.5)
        if found is not None:
            self._frequency, self._timing = found.frequency, found.timing
        return found

    def advice(self) -> str:
        """Return which settings to check when no frame was found."""
        return "The transmitter must have the same [link] settings and the same sample rate."

    def _try(
        self, burst: ComplexArray, frequency: float | None, widest: float = USUAL_OFFSET
    ) -> FoundFrame | None:
        """Search at that frequency, or for None up to `widest`, and confirm the best candidate."""
        start, frequency = coarse_search(burst, self._waveform, frequency, widest)
        # A frame that the two searches place apart is a sidelobe of one outside the burst.
        return self._confirm(burst, start, frequency, self._waveform.cyclic_prefix / 4 + 1)

    def _confirm(
        self, burst: ComplexArray, start: int, frequency: float, within: float
    ) -> FoundFrame | None:
        """Return the frame at `start` if it is strong, whole, and at most `within` samples off."""
        waveform = self._waveform
        stored = shift_frequency(burst[:, start : start + waveform.stored_samples], -frequency)
        offsets = measure_offsets(waveform.demodulate(stored), waveform, self._timing)
        if offsets.strength < 1 or abs(offsets.timing) > within or not offsets.whole:
            return None
        return FoundFrame(start, frequency + offsets.frequency, offsets.timing)
