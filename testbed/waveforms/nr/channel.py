"""The user's channel on every resource element of a slot, from the DM-RS under interference.

It is a Wiener filter across frequency and time. Each block's pilots are weighted by the inverse of
that block's interference, or a neighbour on a few blocks would smear into all the blocks near by.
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
#: Of the whitening, as shares of the strongest eigenvalue.
LOADINGS = (1e-7, 1e-3, 1e-2, 1.0)
ITERATIONS, TOLERANCE = 25, 1e-2


@dataclass(frozen=True)
class UserChannel:
    """response: (elements, 14, 12 * blocks), for data symbols of unit power.

    precisions: (blocks, elements, elements), the inverse of the interference and noise on the
        DM-RS symbols of each block and its two neighbours. noise_power: of one element.
    """

    response: ComplexArray
    precisions: ComplexArray
    noise_power: float


@dataclass(frozen=True)
class _Spread:
    """delays, shares: the power delay profile, whose shares sum to 1. peak: its strongest delay.

    turn: the channel's common rotation, in radians a symbol.
    time_shares: the power of each polynomial in time, over that of the constant.
    """

    delays: RealArray
    shares: RealArray
    peak: float
    turn: float
    time_shares: RealArray


def precisions_of(samples: ComplexArray, count: RealArray, noise_power: float) -> ComplexArray:
    """Inverse covariances, from (blocks, elements, columns) that stand for (blocks,) samples each.

    An eigenvalue that noise alone could have given is taken to be the noise.
    """
    values, vectors = np.linalg.eigh(samples @ adjoint(samples) / count[:, None, None])
    chance = noise_power * (1 + np.sqrt(samples.shape[1] / count[:, None])) ** 2
    values = np.where(values > chance, values, noise_power)
    return np.asarray((vectors / values[:, None]) @ adjoint(vectors))


def _windows(blocks: int) -> tuple[RealArray, int]:
    """The first block of each window, and their common length."""
    length = min(blocks, WINDOW_BLOCKS)
    count = -((length - blocks) // (WINDOW_BLOCKS - WINDOW_OVERLAP_BLOCKS)) + 1
    return np.linspace(0, blocks - length, count).round().astype(int), length


def _taps(samples: DmrsSamples) -> ComplexArray:
    """(directions, DM-RS symbols, windows, delays), whitened as far as makes the user clearest.

    Whitening brings a weak user out from under the interference, but flattens a strong one.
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
        shares = np.minimum(3 * np.median(blocks) / blocks, 1).repeat(PILOTS_PER_BLOCK)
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
    taps, times = _taps(samples), np.array(samples.symbols)
    elements, _, windows, count = taps.shape
    delays, profile = np.fft.fftfreq(count), power(taps).mean(axis=(0, 1, 2))
    peak = float(delays[np.argmax(profile * (abs(delays) <= 0.25))])
    lags = (delays - peak + 0.5) % 1 - 0.5
    near, far = abs(lags) <= ECHO_REACH, abs(lags) > NOISE_ONLY_BEYOND

    seen = near & (profile >= min(2 * profile[far].mean(), profile[lags == 0][0] / 1.2))
    steps = (taps[:, 1:, :, seen] * taps[:, :-1, :, seen].conj()).sum(axis=(0, 2, 3))
    turn = float(np.angle(steps).sum() / max(np.ptp(times), 1))
    in_time = polynomials(times, times).T * np.exp(-1j * turn * times)
    terms = power(np.einsum("jd,ndwt->njwt", in_time[:MOST_TIME_TERMS], taps)).mean(axis=(0, 2))
    floor = terms[:, far].mean()
    excess = np.maximum(terms[:, seen].sum(axis=1) - floor * seen.sum(), 0)
    time_shares = np.minimum(excess / max(excess[0], 1e-9 * floor, 1e-300), 1)
    time_shares[0] = 1

    above = terms[0] - floor
    certain = near & (above > 3 * floor / np.sqrt(elements * windows))
    shares = np.where(certain | (lags == 0), np.maximum(above, 1e-9 * floor + 1e-300), 0)[near]
    shares = (1 - UNSEEN_SHARE) * shares / shares.sum() + UNSEEN_SHARE / near.sum()
    return _Spread(peak + lags[near], shares, peak, turn, time_shares)


def _interference(samples: DmrsSamples, peak: float) -> tuple[ComplexArray, float]:
    """Each block's precision, and the noise power, from what is left of the pilots at `peak`."""
    centred = samples.pilots * np.exp(2j * np.pi * peak * np.arange(samples.pilots.shape[2]))
    own = np.concatenate([samples.cancelled(centred, 2), samples.empty_snapshots], axis=2)
    levels = power(own).mean(axis=(1, 2))
    quiet = own[levels <= 2 * np.quantile(levels, 0.25)]
    pooled = np.concatenate(quiet[:: -(-len(quiet) // WINDOW_BLOCKS)], axis=1)
    live = samples.pilots.any(axis=(1, 2))
    least = 1e-9 * float(power(samples.pilots).mean()) + 1e-100
    noise_power = max(noise_floor(pooled[live]).power, least) if live.any() else 1.0
    padded, counts = np.pad(own, [(1, 1), (0, 0), (0, 0)]), np.pad(np.ones(len(own)), 1)
    with_neighbours = np.concatenate([padded[:-2], own, padded[2:]], axis=2)
    count = own.shape[2] * np.convolve(counts, np.ones(3), "valid")
    return precisions_of(with_neighbours, count, noise_power), noise_power


def _filter(
    pilots: ComplexArray, precisions: ComplexArray, shapes: ComplexArray, priors: RealArray
) -> ComplexArray:
    """The most likely (elements, terms in time, shapes) coefficients, by conjugate gradients.

    pilots: (elements, terms in time, 6 * blocks), and precisions, in units of the noise.
    shapes: (6 * blocks, shapes), orthonormal. priors: (terms in time, shapes), their powers.
    """
    size, blocks = pilots.shape, len(precisions)
    # In the axes of the mean precision, a band with the same interference all over takes one step.
    means, axes = np.linalg.eigh(precisions.mean(axis=0))
    precisions, means = adjoint(axes) @ precisions @ axes, means.clip(1e-12)[:, None, None]
    # A plain Wiener filter would zero the channel along an interferer, and so null it for every
    # estimator. This wider prior leaves as much power there as the true channel has.
    stiffness = 2 / (priors + np.sqrt(priors**2 + 4 * priors * np.maximum(1 / means - 1, 0)))

    def weighted(values: ComplexArray) -> ComplexArray:
        columns = by_block(values, PILOTS_PER_BLOCK).reshape(blocks, size[0], -1)
        columns = (precisions @ columns).reshape(blocks, *size[:2], PILOTS_PER_BLOCK)
        rows = np.moveaxis(columns, 0, 2).reshape(-1, size[2])
        return np.asarray(rows @ shapes.conj()).reshape(*size[:2], -1)

    residual = weighted(np.tensordot(adjoint(axes), pilots, 1))
    found, direction = np.zeros_like(residual), residual / (means + stiffness)
    left = np.vdot(residual, direction).real
    for _ in range(ITERATIONS):
        if left <= TOLERANCE:
            break
        on_pilots = (direction.reshape(-1, shapes.shape[1]) @ shapes.T).reshape(size)
        pushed = weighted(on_pilots) + stiffness * direction
        step = left / np.vdot(direction, pushed).real
        found, residual = found + step * direction, residual - step * pushed
        scaled, before = residual / (means + stiffness), left
        left = np.vdot(residual, scaled).real
        direction = scaled + left / before * direction
    return np.asarray(np.tensordot(axes, found, 1))


def _pilot_power(pilots: ComplexArray, precisions: ComplexArray, peak: float) -> float:
    """Of (elements, 6 * blocks) pilots on one element, judged where the interference is weak."""
    centred = (pilots * np.exp(2j * np.pi * peak * np.arange(pilots.shape[1])))[:, None]
    means = by_block(centred, PILOTS_PER_BLOCK).mean(axis=3)
    return float(power(precisions @ means).sum() / power(precisions).sum())


def estimate_channel(samples: DmrsSamples) -> UserChannel:
    spread, times = _measure_spread(samples), np.array(samples.symbols)
    precisions, noise_power = _interference(samples, spread.peak)
    turns = np.exp(1j * spread.turn * np.arange(SYMBOLS_PER_SLOT))[:, None]
    terms = int(np.flatnonzero(spread.time_shares)[-1]) + 1
    in_time = turns * polynomials(times, np.arange(SYMBOLS_PER_SLOT))[:, :terms]
    pilots = adjoint(in_time[times]) @ samples.pilots / np.sqrt(noise_power)

    starts, length = _windows(len(precisions))
    places = (np.arange(SUBCARRIERS_PER_BLOCK * length) - samples.comb) / 2
    echoes = np.exp(-2j * np.pi * np.outer(places, spread.delays)) * np.sqrt(spread.shares)
    powers, mixes = np.linalg.eigh(adjoint(echoes[samples.comb :: 2]) @ echoes[samples.comb :: 2])
    level = _pilot_power(pilots[:, 0], precisions, spread.peak) + 1e-9
    kept = powers > min(max(1e-2 / level, 1e-9 * powers[-1]), powers[-1] / 2)
    shapes = echoes @ (mixes[:, kept] / np.sqrt(powers[kept]))
    priors = level * np.outer(spread.time_shares[:terms].clip(1e-6), powers[kept])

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


def turned(channel: UserChannel, radians: RealArray) -> UserChannel:
    """The same channel, with each of the 14 symbols turned by its angle."""
    return replace(channel, response=channel.response * np.exp(1j * radians)[:, None])
