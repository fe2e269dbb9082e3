"""Telling the DM-RS from interference, with the channel unknown and frequency-selective.

The elements are whitened in narrow subbands, which takes strong interferers down to the noise.
What then counts is the DM-RS's delay profile, added in power over elements and nearby delays.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from analysis.numerics import ComplexArray, RealArray, power
from testbed.waveforms.nr.carrier import Carrier
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SlotLayout

#: A subband's covariance gets this many samples for each element, and at least `FEWEST_SAMPLES`.
SAMPLES_PER_ELEMENT = 5
FEWEST_SAMPLES = 48
#: From this many elements on, most directions hold only noise, and get `NOISE_WEIGHT`.
LARGE_ARRAY = 16
NOISE_WEIGHT = 0.25
#: How many pilots apart the channel is taken to be alike: from nearly flat, to a whole prefix.
COHERENCE_PILOTS = (64, 20, 7)
DELAY_BINS = 128
#: A match that is this unlikely by chance needs no second look.
CERTAIN = 1e-12


def subbands(blocks: int, samples_per_block: float, samples: int) -> list[slice]:
    """The subcarriers of as many runs of whole blocks as can each have that many samples."""
    count = min(max(blocks // int(np.ceil(samples / samples_per_block)), 1), blocks)
    edges = SUBCARRIERS_PER_BLOCK * (np.arange(count + 1) * blocks // count)
    return [slice(int(edges[n]), int(edges[n + 1])) for n in range(count)]


def whiteners(
    grid: ComplexArray, symbols: float, strong: bool = False
) -> Iterator[tuple[slice, ComplexArray]]:
    """Each subband of (elements, windows, subcarriers), with the matrix that whitens it.

    symbols: how many independent ones the windows amount to.
    strong: the user is taken to stand above the noise, so directions of noise alone are dropped.

    The symmetric root leaves the user's phases as they are from one subband to the next.
    """
    elements = len(grid)
    needed = max(SAMPLES_PER_ELEMENT * elements, FEWEST_SAMPLES)
    floor = 1e-5 * float(power(grid).mean()) + 1e-30
    blocks = grid.shape[2] // SUBCARRIERS_PER_BLOCK
    for band in subbands(blocks, SUBCARRIERS_PER_BLOCK * symbols, needed):
        part = grid[:, :, band].reshape(elements, -1)
        values, vectors = np.linalg.eigh(part @ part.conj().T / part.shape[1])
        values = np.maximum(values, 0) + floor
        weights = 1 / values
        noise = values[elements // 4]
        if strong:
            weights *= np.maximum(1 - 2.5 * noise / values, 0) + 0.01
        elif elements >= LARGE_ARRAY:
            weights *= np.maximum(1 - 1.5 * noise / values, 0) + NOISE_WEIGHT
        yield band, (vectors * np.sqrt(weights)) @ vectors.conj().T


def applied(matrices: Iterable[tuple[slice, ComplexArray]], grid: ComplexArray) -> ComplexArray:
    """Each subband of (elements, ..., subcarriers) through its matrix."""
    parts = [np.tensordot(matrix, grid[..., band], 1) for band, matrix in matrices]
    return np.concatenate(parts, axis=-1)


def whitened(grid: ComplexArray, symbols: float, strong: bool = False) -> ComplexArray:
    return applied(whiteners(grid, symbols, strong), grid)


def lag_sums(comb: ComplexArray, pilots: ComplexArray, lag: int) -> tuple[ComplexArray, float]:
    """How alike the channel is `lag` pilots apart, if each sequence were the one sent.

    comb: (elements, windows, P), whitened. pilots: (sequences, P), of unit power.
    Returns (windows, sequences), and the variance that it has for a wrong sequence.
    """
    heard = np.einsum("ewp,ewp->wp", comb[:, :, lag:], comb[:, :, :-lag].conj())
    sent = pilots[:, lag:].conj() * pilots[:, :-lag]
    return heard @ sent.T, float(power(heard).sum(axis=1).mean()) + 1e-30


def delay_scores(comb: ComplexArray, pilots: ComplexArray) -> RealArray:
    """(windows, sequences, DELAY_BINS) in standard deviations, over half a symbol in FFT order."""
    lags = np.arange(1, min(COHERENCE_PILOTS[0], comb.shape[2]))
    sums, variances = zip(*(lag_sums(comb, pilots, int(lag)) for lag in lags), strict=True)
    stacked, scores = np.stack([0 * sums[0], *sums], axis=-1), []
    for width in COHERENCE_PILOTS:
        taper = np.maximum(1 - lags / width, 0)
        scale = DELAY_BINS / 2 / np.sqrt(taper**2 @ variances / 2)
        scores.append(fft.irfft(stacked * np.r_[0, taper * scale].astype(np.float32), DELAY_BINS))
    return np.asarray(np.max(scores, axis=0))


@dataclass(frozen=True)
class Match:
    """chance: that interference alone would match as well. timing: the mean delay, in samples."""

    chance: float
    timing: float


def match(grid: ComplexArray, carrier: Carrier, layout: SlotLayout, slot: int) -> Match:
    """Look for that slot's DM-RS in (elements, 14, subcarriers), within an eighth of a symbol."""
    known, matches = layout.dmrs(slot).conj().astype(grid.dtype), []
    for strong in (False, True):
        comb = whitened(grid, grid.shape[1], strong)[:, list(layout.dmrs_symbols), ::2]
        matches.append(_match_delays(comb * known, carrier))
        if matches[-1].chance < CERTAIN:
            break
    return min(matches, key=lambda one: one.chance)


def _match_delays(heard: ComplexArray, carrier: Carrier) -> Match:
    """heard: (elements, DM-RS symbols, pilots), whitened, with the sequence taken out."""
    count = heard.shape[2]
    # The mean and the variance of one delay's power, were the pilots' phases random.
    energies, rows = power(heard).sum(axis=0).astype(float), heard.transpose(1, 0, 2)
    mean = energies.sum()
    variance = power(rows @ rows.conj().transpose(0, 2, 1)).sum() - (energies**2).sum()
    if not variance > 0:
        return Match(1.0, 0.0)
    profile = power(fft.ifft(heard, 2 * count, norm="forward")).sum(axis=(0, 1)).astype(float)
    step = carrier.fft_size / (4 * count)  # Every second delay is independent.
    near = np.arange(-(count // 2), count // 2 + 1)
    chance, centre, width = 2.0, 0, 1
    while width == 1 or 2 * step * width <= 1.5 * carrier.prefix:
        taps = near[:, None] + 2 * np.arange(width) - (width - 1)
        sums = profile[taps % len(profile)].sum(axis=1)
        found = special.gammaincc(width * mean**2 / variance, sums.max() * mean / variance)
        if found < chance:
            chance, centre = float(found), int(near[sums.argmax()])
        width *= 2
    reach = max(round(carrier.prefix / step), 2)
    taps = centre + np.arange(-reach, reach + 1)
    around = profile[taps % len(profile)]
    paths = np.maximum(around - mean - 3 * np.sqrt(variance), 0)
    paths *= around > 0.03 * around.max()
    return Match(chance, step * float(taps @ paths / paths.sum() if paths.any() else centre))
