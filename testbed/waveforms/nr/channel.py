"""This module estimates the user's channel over a slot, from the DM-RS under interference.

It is a Wiener filter across frequency and time, of our own design. Each block's pilots are weighted
by the inverse of that block's interference, or a neighbour on a few blocks would smear into all the
blocks near by.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.dsp.noise import noise_floor
from analysis.numerics import ComplexArray, RealArray, adjoint, power
from testbed.waveforms.nr.dmrs_samples import PILOTS_PER_BLOCK, DmrsSamples, by_block, polynomials
from testbed.waveforms.nr.layout import SUBCARRIERS_PER_BLOCK, SYMBOLS_PER_SLOT

#: A wide band is filtered in windows, so that the time grows in step with the blocks.
WINDOW_BLOCKS, WINDOW_OVERLAP_BLOCKS = 28, 4
#: Delays are in cycles from one pilot to the next, where the cyclic prefix is 0.14.
ECHO_REACH, NOISE_ONLY_BEYOND = 0.2, 0.3
#: The share of the power that is allowed for echoes too weak to be seen.
UNSEEN_SHARE = 1e-3
#: A cubic in time would fit the noise and overshoot between the DM-RS symbols.
MOST_TIME_TERMS = 3
#: The whitening tries these diagonal loadings, as shares of the strongest eigenvalue.
LOADINGS = (1e-7, 1e-3, 1e-2, 1.0)
#: Conjugate gradients stop after this many steps, or when the error is this share of the noise.
ITERATIONS, TOLERANCE = 25, 1e-2
#: A block with more than this many times the median power is jammed, and is scaled down to it.
JAMMED_RATIO = 3
#: The strongest path is looked for within this delay, which is an eighth of a symbol.
PEAK_REACH = 0.25
#: A delay shows the channel's rotation if it has this many times the floor's power. For a weak
#: user, being within the second ratio of the peak is enough.
SEEN_OVER_FLOOR, SEEN_UNDER_PEAK = 2, 1.2
#: A delay is part of the profile if it stands this many standard deviations over the floor.
PATH_SIGMAS = 3
#: The noise is measured on blocks within this factor of this quantile, which neighbours spare.
QUIET_RATIO, QUIET_QUANTILE = 2, 0.25
#: A shape across frequency with less than this share of the noise is not worth estimating.
WEAKEST_SHAPE = 1e-2
#: Powers are kept above this share of their scale, so that a noiseless slot stays finite.
FLOOR_SHARE = 1e-9
#: A polynomial in time keeps this share of the prior, since a prior of zero has no inverse.
LEAST_TIME_SHARE = 1e-6


@dataclass(frozen=True)
class UserChannel:
    """A UserChannel is the user's channel on every resource element, and what disturbs it.

    response: (elements, 14, 12 * blocks), for data symbols of unit power.
    precisions: (blocks, elements, elements), the inverse covariance of the interference and noise
        on the DM-RS symbols of each block and its two neighbours.
    noise_power: of one element.
    """

    response: ComplexArray
    precisions: ComplexArray
    noise_power: float


@dataclass(frozen=True)
class _Spread:
    """A _Spread says how the channel spreads in delay, and how it changes in time.

    delays, shares: the power delay profile, whose shares sum to 1. peak: its strongest delay.
    rotation: the channel's common rotation, in radians a symbol.
    time_shares: the power of each polynomial in time, over that of the constant.
    """

    delays: RealArray
    shares: RealArray
    peak: float
    rotation: float
    time_shares: RealArray


def precisions_of(samples: ComplexArray, count: RealArray, noise_power: float) -> ComplexArray:
    """Return each block's inverse covariance, as (blocks, elements, elements).

    The covariance is X X^H / n. With N elements, an eigenvalue below noise_power (1 + sqrt(N /
    n))^2 is taken to be the noise. That is the textbook (Marchenko-Pastur) edge of what noise alone
    gives.

    samples: X, (blocks, elements, columns). count: n, the (blocks,) samples that they stand for.
    """
    values, vectors = np.linalg.eigh(samples @ adjoint(samples) / count[:, None, None])
    chance = noise_power * (1 + np.sqrt(samples.shape[1] / count[:, None])) ** 2
    values = np.where(values > chance, values, noise_power)
    return np.asarray((vectors / values[:, None]) @ adjoint(vectors))


def _windows(blocks: int) -> tuple[RealArray, int]:
    """Return the first block of each window, and their common length."""
    length = min(blocks, WINDOW_BLOCKS)
    count = -((length - blocks) // (WINDOW_BLOCKS - WINDOW_OVERLAP_BLOCKS)) + 1
    return np.linspace(0, blocks - length, count).round().astype(int), length


def _taps(samples: DmrsSamples) -> ComplexArray:
    """Return the whitened impulse responses, as (directions, DM-RS symbols, windows, delays).

    Whitening brings a weak user out from under the interference, but flattens a strong one. So the
    diagonal loading is the one that makes the user clearest.
    """
    levels, axes = np.linalg.eigh(samples.heard.astype(complex))
    pilots = np.tensordot(adjoint(axes), samples.pilots, 1)
    starts, length = _windows(pilots.shape[2] // PILOTS_PER_BLOCK)
    width, energies = PILOTS_PER_BLOCK * length, power(pilots).sum(axis=1)
    places = PILOTS_PER_BLOCK * starts[:, None] + np.arange(width)
    best, clearest = pilots, -np.inf
    for loading in LOADINGS:
        weights = 1 / (levels.clip(0) + loading * levels[-1] + 1e-100)
        # A few jammed blocks must not drown the rest.
        blocks = (weights @ energies).reshape(-1, PILOTS_PER_BLOCK).sum(axis=1) + 1e-300
        shares = np.minimum(JAMMED_RATIO * np.median(blocks) / blocks, 1).repeat(PILOTS_PER_BLOCK)
        white = pilots * np.sqrt(weights[:, None, None] * shares)
        taps = np.fft.ifft(white[:, :, places] * np.hanning(width + 2)[1:-1], 2 * width)
        profile = power(taps).mean(axis=(0, 1, 2))
        # The floor is uneven where a few directions hold all of its power.
        each = power(white).sum(axis=(1, 2)) + 1e-100
        directions = each.sum() ** 2 / (each @ each)
        clarity = (profile.max() / (np.median(profile) + 1e-300) - 1) * np.sqrt(directions)
        if clarity > clearest:
            best, clearest = taps, clarity
    return best


def _measure_spread(samples: DmrsSamples) -> _Spread:
    """Measure the delay profile and the change in time, above the floor at far delays."""
    taps, times = _taps(samples), np.array(samples.symbols)
    elements, _, windows, count = taps.shape
    delays, profile = np.fft.fftfreq(count), power(taps).mean(axis=(0, 1, 2))
    peak = float(delays[np.argmax(profile * (abs(delays) <= PEAK_REACH))])
    lags = (delays - peak + 0.5) % 1 - 0.5
    near, far = abs(lags) <= ECHO_REACH, abs(lags) > NOISE_ONLY_BEYOND

    visible = min(SEEN_OVER_FLOOR * profile[far].mean(), profile[lags == 0][0] / SEEN_UNDER_PEAK)
    seen = near & (profile >= visible)
    steps = (taps[:, 1:, :, seen] * taps[:, :-1, :, seen].conj()).sum(axis=(0, 2, 3))
    rotation = float(np.angle(steps).sum() / max(np.ptp(times), 1))
    in_time = polynomials(times, times).T * np.exp(-1j * rotation * times)
    terms = power(np.einsum("jd,ndwt->njwt", in_time[:MOST_TIME_TERMS], taps)).mean(axis=(0, 2))
    floor = terms[:, far].mean()
    excess = np.maximum(terms[:, seen].sum(axis=1) - floor * seen.sum(), 0)
    time_shares = np.minimum(excess / max(excess[0], FLOOR_SHARE * floor, 1e-300), 1)
    time_shares[0] = 1

    above = terms[0] - floor
    certain = near & (above > PATH_SIGMAS * floor / np.sqrt(elements * windows))
    shares = np.where(certain | (lags == 0), np.maximum(above, FLOOR_SHARE * floor + 1e-300), 0)[
        near
    ]
    shares = (1 - UNSEEN_SHARE) * shares / shares.sum() + UNSEEN_SHARE / near.sum()
    return _Spread(peak + lags[near], shares, peak, rotation, time_shares)


def _interference(samples: DmrsSamples, peak: float) -> tuple[ComplexArray, float]:
    """Return each block's precision and the noise power, with the user cancelled at `peak`."""
    centred = samples.pilots * np.exp(2j * np.pi * peak * np.arange(samples.pilots.shape[2]))
    own = np.concatenate([samples.cancelled(centred, 2), samples.empty_snapshots], axis=2)
    levels = power(own).mean(axis=(1, 2))
    quiet = own[levels <= QUIET_RATIO * np.quantile(levels, QUIET_QUANTILE)]
    pooled = np.concatenate(quiet[:: -(-len(quiet) // WINDOW_BLOCKS)], axis=1)
    live = samples.pilots.any(axis=(1, 2))
    least = FLOOR_SHARE * float(power(samples.pilots).mean()) + 1e-100
    noise_power = max(noise_floor(pooled[live]).power, least) if live.any() else 1.0
    padded, counts = np.pad(own, [(1, 1), (0, 0), (0, 0)]), np.pad(np.ones(len(own)), 1)
    with_neighbours = np.concatenate([padded[:-2], own, padded[2:]], axis=2)
    count = own.shape[2] * np.convolve(counts, np.ones(3), "valid")
    return precisions_of(with_neighbours, count, noise_power), noise_power


def _filter(
    pilots: ComplexArray, precisions: ComplexArray, shapes: ComplexArray, priors: RealArray
) -> ComplexArray:
    """Return the channel's most probable coefficients, as (elements, terms in time, shapes).

    Conjugate gradients solve (B^H W B + P) c = B^H W y, with y the pilots, W the precisions, B the
    shapes and P the prior's precision.

    pilots: (elements, terms in time, 6 * blocks). They and the precisions are in units of the
        noise.
    shapes: (6 * blocks, shapes), orthonormal. priors: (terms in time, shapes), their powers.
    """
    size, blocks = pilots.shape, len(precisions)
    # In the axes of the mean precision, a band with the same interference all over takes one step.
    means, axes = np.linalg.eigh(precisions.mean(axis=0))
    precisions, means = adjoint(axes) @ precisions @ axes, means.clip(1e-12)[:, None, None]
    # A plain Wiener filter would zero the channel along an interferer, and so null it for every
    # estimator. This wider prior leaves as much power there as the true channel has.
    prior_precision = 2 / (priors + np.sqrt(priors**2 + 4 * priors * np.maximum(1 / means - 1, 0)))

    def weighted(values: ComplexArray) -> ComplexArray:
        columns = by_block(values, PILOTS_PER_BLOCK).reshape(blocks, size[0], -1)
        columns = (precisions @ columns).reshape(blocks, *size[:2], PILOTS_PER_BLOCK)
        rows = np.moveaxis(columns, 0, 2).reshape(-1, size[2])
        return np.asarray(rows @ shapes.conj()).reshape(*size[:2], -1)

    residual = weighted(np.tensordot(adjoint(axes), pilots, 1))
    found, direction = np.zeros_like(residual), residual / (means + prior_precision)
    left = np.vdot(residual, direction).real
    for _ in range(ITERATIONS):
        if left <= TOLERANCE:
            break
        on_pilots = (direction.reshape(-1, shapes.shape[1]) @ shapes.T).reshape(size)
        applied = weighted(on_pilots) + prior_precision * direction
        step = left / np.vdot(direction, applied).real
        found, residual = found + step * direction, residual - step * applied
        scaled, before = residual / (means + prior_precision), left
        left = np.vdot(residual, scaled).real
        direction = scaled + left / before * direction
    return np.asarray(np.tensordot(axes, found, 1))


def _pilot_power(pilots: ComplexArray, precisions: ComplexArray, peak: float) -> float:
    """Return the power of (elements, 6 * blocks) pilots, judged where the interference is weak."""
    centred = (pilots * np.exp(2j * np.pi * peak * np.arange(pilots.shape[1])))[:, None]
    means = by_block(centred, PILOTS_PER_BLOCK).mean(axis=3)
    return float(power(precisions @ means).sum() / power(precisions).sum())


def estimate_channel(samples: DmrsSamples) -> UserChannel:
    """Estimate the user's channel, and the interference around it, from one slot's DM-RS.

    The model is h(l, k) = exp(i r l) sum over j, m of c[j, m] p_j(l) b_m(k), on symbol l and
    subcarrier k. r is the common rotation, p_j are polynomials, and b_m are the eigenvectors that
    the measured delay profile gives. `_filter` finds c.
    """
    spread, times = _measure_spread(samples), np.array(samples.symbols)
    precisions, noise_power = _interference(samples, spread.peak)
    phasors = np.exp(1j * spread.rotation * np.arange(SYMBOLS_PER_SLOT))[:, None]
    terms = int(np.flatnonzero(spread.time_shares)[-1]) + 1
    in_time = phasors * polynomials(times, np.arange(SYMBOLS_PER_SLOT))[:, :terms]
    pilots = adjoint(in_time[times]) @ samples.pilots / np.sqrt(noise_power)

    starts, length = _windows(len(precisions))
    places = (np.arange(SUBCARRIERS_PER_BLOCK * length) - samples.comb) / 2
    echoes = np.exp(-2j * np.pi * np.outer(places, spread.delays)) * np.sqrt(spread.shares)
    powers, mixes = np.linalg.eigh(adjoint(echoes[samples.comb :: 2]) @ echoes[samples.comb :: 2])
    level = _pilot_power(pilots[:, 0], precisions, spread.peak) + FLOOR_SHARE
    kept = powers > min(max(WEAKEST_SHAPE / level, FLOOR_SHARE * powers[-1]), powers[-1] / 2)
    shapes = echoes @ (mixes[:, kept] / np.sqrt(powers[kept]))
    priors = level * np.outer(spread.time_shares[:terms].clip(LEAST_TIME_SHARE), powers[kept])

    response = np.empty((len(pilots), terms, len(precisions), SUBCARRIERS_PER_BLOCK), dtype=complex)
    for before, start in zip([-length, *starts[:-1]], starts, strict=True):
        inside, own = slice(start, start + length), (before + length - start) // 2
        window = pilots[:, :, PILOTS_PER_BLOCK * start : PILOTS_PER_BLOCK * inside.stop]
        found = _filter(window, noise_power * precisions[inside], shapes[samples.comb :: 2], priors)
        filtered = (found @ shapes.T).reshape(len(pilots), terms, length, SUBCARRIERS_PER_BLOCK)
        response[:, :, start + own : inside.stop] = filtered[:, :, own:]
    scale = np.sqrt(noise_power) / samples.amplitude
    response = scale * in_time @ response.reshape(len(pilots), terms, -1)
    return UserChannel(response, precisions, noise_power)


def rotated(channel: UserChannel, radians: RealArray) -> UserChannel:
    """Return the channel with each of the 14 symbols rotated by its angle."""
    return replace(channel, response=channel.response * np.exp(1j * radians)[:, None])
