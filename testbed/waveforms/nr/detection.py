"""These tests, our own, tell the DM-RS from interference on an unknown, selective channel.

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
#: The channel is taken to be correlated over this many pilots: from nearly flat, to a whole prefix.
COHERENCE_PILOTS = (64, 20, 7)
#: This is twice the longest lag, so that the delay profile does not alias.
DELAY_BINS = 128
#: A match that is this unlikely by chance needs no second test.
CERTAIN = 1e-12
#: The whitening's diagonal loading is 50 dB down, so that a noiseless slot stays invertible.
LOADING = 1e-5
#: Eigenvalues under this many times the noise count as noise alone: on a large array, and when the
#: user is taken to be strong. Then they keep only `STRONG_NOISE_WEIGHT`.
NOISE_EDGE, STRONG_NOISE_EDGE, STRONG_NOISE_WEIGHT = 1.5, 2.5, 0.01
#: Paths are added up over at most this many prefixes, since a longer channel cannot be received.
WIDEST_SPREAD_PREFIXES = 1.5
#: A delay counts toward the timing if it is this many standard deviations over the floor, and has
#: this share (-15 dB) of the strongest one's power, which leaves most sidelobes out.
PATH_SIGMAS, WEAKEST_PATH_SHARE = 3, 0.03


def subbands(blocks: int, samples_per_block: float, samples: int) -> list[slice]:
    """Return the subcarriers of as many runs of whole blocks as can each have `samples`."""
    count = min(max(blocks // int(np.ceil(samples / samples_per_block)), 1), blocks)
    edges = SUBCARRIERS_PER_BLOCK * (np.arange(count + 1) * blocks // count)
    return [slice(int(edges[n]), int(edges[n + 1])) for n in range(count)]


def whiteners(
    grid: ComplexArray, symbols: float, strong: bool = False
) -> Iterator[tuple[slice, ComplexArray]]:
    """Yield each subband of (elements, windows, subcarriers), with the matrix that whitens it.

    The matrix is R^(-1/2) of the subband's sample covariance R, with less weight on directions of
    noise alone. The symmetric root leaves the user's phases as they are from one subband to the
    next.

    symbols: how many independent ones the windows amount to.
    strong: the user is taken to stand above the noise, so directions of noise alone are dropped.
    """
    elements = len(grid)
    needed = max(SAMPLES_PER_ELEMENT * elements, FEWEST_SAMPLES)
    floor = LOADING * float(power(grid).mean()) + 1e-30
    blocks = grid.shape[2] // SUBCARRIERS_PER_BLOCK
    for band in subbands(blocks, SUBCARRIERS_PER_BLOCK * symbols, needed):
        part = grid[:, :, band].reshape(elements, -1)
        values, vectors = np.linalg.eigh(part @ part.conj().T / part.shape[1])
        values = np.maximum(values, 0) + floor
        weights = 1 / values
        noise = values[elements // 4]
        if strong:
            weights *= np.maximum(1 - STRONG_NOISE_EDGE * noise / values, 0) + STRONG_NOISE_WEIGHT
        elif elements >= LARGE_ARRAY:
            weights *= np.maximum(1 - NOISE_EDGE * noise / values, 0) + NOISE_WEIGHT
        yield band, (vectors * np.sqrt(weights)) @ vectors.conj().T


def applied(matrices: Iterable[tuple[slice, ComplexArray]], grid: ComplexArray) -> ComplexArray:
    """Return (elements, ..., subcarriers) with each subband multiplied by its matrix."""
    parts = [np.tensordot(matrix, grid[..., band], 1) for band, matrix in matrices]
    return np.concatenate(parts, axis=-1)


def whitened(grid: ComplexArray, symbols: float, strong: bool = False) -> ComplexArray:
    """Return the grid after its own `whiteners`."""
    return applied(whiteners(grid, symbols, strong), grid)


def lag_sums(comb: ComplexArray, pilots: ComplexArray, lag: int) -> tuple[ComplexArray, float]:
    """Return the channel's correlation `lag` pilots apart, if each sequence were the one sent.

    It is the sum of h[p + lag] conj(h[p]) over elements and pilots, with h = comb * conj(pilots).

    comb: (elements, windows, P), whitened. pilots: (sequences, P), of unit power.
    Returns (windows, sequences), and the variance that it has for a wrong sequence.
    """
    heard = np.einsum("ewp,ewp->wp", comb[:, :, lag:], comb[:, :, :-lag].conj())
    sent = pilots[:, lag:].conj() * pilots[:, :-lag]
    return heard @ sent.T, float(power(heard).sum(axis=1).mean()) + 1e-30


def delay_scores(comb: ComplexArray, pilots: ComplexArray) -> RealArray:
    """Return each sequence's delay profile, as (windows, sequences, DELAY_BINS).

    It is the Fourier transform of the tapered `lag_sums`, in standard deviations of a wrong
    sequence. The delays span half a symbol, in FFT order.
    """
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
    """A Match says how surely a slot's DM-RS is there, and when.

    chance: the probability that interference alone would match as well.
    timing: the mean delay, in samples.
    strength: the power of its paths after whitening.
    """

    chance: float
    timing: float
    strength: float = 0.0


def _matches(grid: ComplexArray, carrier: Carrier, layout: SlotLayout, slot: int) -> list[Match]:
    """Return the match for a weak user and, unless that is certain, the one for a strong user."""
    known, matches = layout.dmrs(slot).conj().astype(grid.dtype), []
    for strong in (False, True):
        roots = whiteners(grid[:, layout.span], layout.symbols, strong)
        comb = applied(roots, grid[:, list(layout.dmrs_symbols)])[:, :, ::2]
        matches.append(_match_delays(comb * known, carrier))
        if matches[-1].chance < CERTAIN:
            break
    return matches


def match(grid: ComplexArray, carrier: Carrier, layout: SlotLayout, slot: int) -> Match:
    """Look for that slot's DM-RS in (elements, 14, subcarriers), within an eighth of a symbol."""
    return min(_matches(grid, carrier, layout, slot), key=lambda one: one.chance)


def dmrs_strength(grid: ComplexArray, carrier: Carrier, layout: SlotLayout, slot: int) -> float:
    """Return the whitened power of that slot's DM-RS, by which frequency offsets are compared."""
    return max(one.strength for one in _matches(grid, carrier, layout, slot))


def chances_by_symbol(grid: ComplexArray, carrier: Carrier, pilots: ComplexArray) -> RealArray:
    """Return each symbol's own `Match.chance`, were it to hold its row of (14, P) pilots."""
    chances = []
    for strong in (False, True):
        heard = whitened(grid, grid.shape[1], strong)[:, :, ::2] * pilots.conj()
        chances.append(
            [_match_delays(row[:, None], carrier).chance for row in heard.swapaxes(0, 1)]
        )
    return np.asarray(np.min(chances, axis=0))


def _match_delays(heard: ComplexArray, carrier: Carrier) -> Match:
    """Test the strongest run of delays against a gamma distribution fitted to random phases.

    heard: (elements, DM-RS symbols, pilots), whitened, with the sequence taken out.
    """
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
    while width == 1 or 2 * step * width <= WIDEST_SPREAD_PREFIXES * carrier.prefix:
        taps = near[:, None] + 2 * np.arange(width) - (width - 1)
        sums = profile[taps % len(profile)].sum(axis=1)
        found = special.gammaincc(width * mean**2 / variance, sums.max() * mean / variance)
        if found < chance:
            chance, centre = float(found), int(near[sums.argmax()])
        width *= 2
    reach = max(round(carrier.prefix / step), 2)
    taps = centre + np.arange(-reach, reach + 1)
    around = profile[taps % len(profile)]
    paths = np.maximum(around - mean - PATH_SIGMAS * np.sqrt(variance), 0)
    paths *= around > WEAKEST_PATH_SHARE * around.max()
    timing = step * float(taps @ paths / paths.sum() if paths.any() else centre)
    return Match(chance, timing, float(paths.sum()))
