"""This module measures the noise of chains that cannot be compared with each other.

It never listens with the reference off, since interferers may be on then. With loads on the inputs
the noise is read directly. Otherwise it is read in the beams where the reference is weakest, and
between the lines of the reference's spectrum if that has lines.
"""

from dataclasses import dataclass

import numpy as np

from analysis.hybrid.stage import Layout
from analysis.numerics import BoolArray, ComplexArray, RealArray, decibels, power
from calibration.channels.diagnosis import TINY
from calibration.hybrid.readings import Listen, Readings

#: At most this share of a chain's noise is its own, so that its elements keep some.
MAX_CHAIN_NOISE_SHARE = 0.9
#: An element whose noise is found by subtraction keeps this share of the mean, to stay positive.
MIN_ELEMENT_SHARE = 0.01
#: The chain's own noise shows only if some setting passes less than this share of another's.
PASSED_SHARE = 0.8
#: A bin holds a line at so many times the floor, which a bin of noise is with odds of exp(-12).
LINE_OVER_FLOOR = 12
#: The window spreads a line over so many more bins on each side.
SKIRT_BINS = 2
#: The floor is interpolated across at most this share of the band, since filters shape it.
WIDEST_LINE = 0.05
#: A reference is made of lines if they hold this share of a loud reading's power.
LINE_SHARE = 0.5
#: The window and the bins left out raise the variance of a measured floor by about this factor.
FLOOR_VARIANCE = 6
#: Readings within so many standard deviations of the lowest differ from it by chance.
CHANCE_SIGMAS = 4
#: A noise power that may be further off than this gets a warning.
MAX_DOUBT_DB = 0.3
UNEVEN = (
    "The noise differs by {:.1f} dB from beam to beam, so an interferer is on, and the noise power "
    "may be too high. Switch it off, and calibrate again."
)
HIDDEN = (
    "A signal hides the noise in every beam, so the noise power may be {:.1f} dB too high. Switch "
    "any interferer off. Lower the reference, or use a tone, or our own sequence with "
    "reference.samples at 16384 or more."
)


@dataclass(frozen=True)
class Noise:
    """Noise holds the noise powers of an analog stage.

    elements: (elements,), what each adds to its chain at full gain.
    chains: (chains,), what is left with every element off; 0 if no setting can show that.
    """

    elements: RealArray
    chains: RealArray
    warnings: tuple[str, ...] = ()


def _periodogram(samples: ComplexArray) -> RealArray:
    window = np.blackman(len(samples))
    return power(np.fft.fft((samples - samples.mean()) * window / np.linalg.norm(window)))


def _floor(samples: ComplexArray, free: BoolArray | None) -> float:
    """Return the power of one chain's samples, without the lines outside the `free` bins."""
    if free is None:
        return float(samples.var())
    bins, levels = np.arange(len(free)), _periodogram(samples)
    return float(np.interp(bins, bins[free], levels[free]).mean())


def between_lines(loud: ComplexArray) -> BoolArray | None:
    """Return the bins between the lines of one chain's spectrum, or None if it has no lines."""
    levels = _periodogram(loud)
    floor = np.quantile(levels, 0.25) / np.log(4 / 3)  # An exponential's mean, from its quartile.
    lines = levels > LINE_OVER_FLOOR * floor
    near = [np.roll(lines, shift) for shift in range(-SKIRT_BINS, SKIRT_BINS + 1)]
    free = np.asarray(~np.array(near).any(axis=0))
    bins = np.flatnonzero(free)
    if not len(bins) or np.diff(bins, append=bins[0] + len(free)).max() > WIDEST_LINE * len(free):
        return None
    return free if _floor(loud, free) < (1 - LINE_SHARE) * loud.var() else None


def _own_noise(passed: RealArray, powers: RealArray) -> float:
    """Return a chain's own noise c, from powers = c + b passed, with passed = sum |w|^2."""
    from scipy.optimize import nnls

    if passed.min() > PASSED_SHARE * passed.max():
        return 0.0
    terms = np.column_stack([np.ones(len(passed)), passed]) / np.maximum(powers, TINY)[:, None]
    own = nnls(terms, np.ones(len(passed)))[0][0]
    return float(min(own, MAX_CHAIN_NOISE_SHARE * powers[passed > 0].min()))


def _extremes(layout: Layout) -> list[ComplexArray]:
    """Return the settings that pass the most noise and the least."""
    if layout.codebook is None:
        ones = np.ones(layout.elements, dtype=complex)
        return [ones, 0 * ones] if layout.gain_bits else [ones]
    passed = power(layout.codebook.weights) @ layout.members
    return list(layout.codebook.weights[np.union1d(passed.argmax(axis=0), passed.argmin(axis=0))])


def terminated_noise(listen: Listen, layout: Layout) -> Noise:
    """Return the noise from readings with loads on the inputs.

    With gain control each element is also read alone. Without it they get equal shares.
    """
    readings, chain_of = Readings.take(listen, _extremes(layout)), list(layout.chain_of)
    passed = power(readings.factors) @ layout.members
    own = np.array(list(map(_own_noise, passed.T, readings.powers.T)))
    each = ((readings.powers - own).sum(axis=0) / np.maximum(passed.sum(axis=0), TINY))[chain_of]
    if layout.gain_bits and layout.codebook is None:
        singles = np.unique(layout.places)[:, None] == layout.places
        alone = (Readings.take(listen, singles.astype(complex)).powers - own)[
            layout.places, chain_of
        ]
        # The error of `own` is in each of these alike, and their known sum takes it out.
        alone += ((each - alone) @ layout.members / layout.members.sum(axis=0))[chain_of]
        each = np.maximum(alone, MIN_ELEMENT_SHARE * each)
    return Noise(each, own)


def noise_beside_reference(
    listen: Listen, layout: Layout, loud: ComplexArray, nulls: ComplexArray, responses: ComplexArray
) -> Noise:
    """Return the noise from readings with the reference on. Elements get equal shares.

    loud: (chains, L) samples in which the reference is strong.
    nulls: (settings, elements), weights at which it is weak.
    responses: (elements,), to the reference, in the units of the samples.
    """
    free, rows = list(map(between_lines, loud)), []
    extremes = _extremes(layout)[0 if layout.codebook else 1 :]
    for weights, samples in map(listen, [*nulls, *extremes]):
        rows.append((weights.conj(), list(map(_floor, samples, free))))
    factors, floors = map(np.array, zip(*rows, strict=True))
    passed, leaks = power(factors) @ layout.members, power(factors * responses @ layout.members)
    each, own, warnings = np.zeros(layout.chains), np.zeros(layout.chains), []
    for chain, bins in enumerate(free):
        has_lines, on = bins is not None, passed[:, chain] > 0
        if has_lines or not on.all():
            own[chain] = _own_noise(passed[:, chain], floors[:, chain])
        through = passed[on, chain]
        shares = (floors[on, chain] - own[chain]) / through
        lowest, least = shares.argmin(), max(floors[on, chain][shares.argmin()], TINY)
        excess = (shares - shares[lowest]) * through / least
        chance = CHANCE_SIGMAS * np.sqrt((FLOOR_VARIANCE if has_lines else 1) / loud.shape[1])
        each[chain] = shares[excess <= chance].mean()
        if has_lines:
            doubt = np.median(excess) * (np.median(excess) > chance)
        else:
            # The least of n exponential leaks is their median over n ln 2, on average.
            doubt = np.median(excess) / (np.log(2) * len(excess)) + leaks[on, chain][lowest] / least
        if (doubt_db := decibels(1 + doubt)) > MAX_DOUBT_DB:
            warnings.append((UNEVEN if has_lines else HIDDEN).format(doubt_db))
    return Noise(each[list(layout.chain_of)], own, tuple(warnings[:1]))
