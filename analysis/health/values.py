"""This module finds the faults that the values show by themselves, whatever the scene is."""

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, sample_covariance

#: A gap is at least so many zeros in a row, which is less than any packet.
MIN_GAP = 16
#: A weak, coarsely quantized signal has runs of zeros too. Their lengths are geometric, so one
#: passes so many times their median with odds of 2^-40.
GAP_OVER_MEDIAN = 40
#: Samples that agree to this share are at one level, but for single-precision rounding.
SAME_LEVEL = 1e-6
#: Fewer samples than this at the top level can be chance.
MIN_CLIPPED_SAMPLES = 10
#: A smaller share of clipped samples than this does not bias a gain.
MIN_CLIPPED_SHARE = 0.001
#: With more than this share at the top level, the signal has a constant envelope by design.
MAX_CLIPPED_SHARE = 0.9
#: The top level must hold so many times the samples of the next, which chance seldom gives.
PILE_UP_RATIO = 3
#: A channel this far under the others' noise floor, 25 dB, has not even a receiver's noise.
SILENT_BELOW = 10**-2.5
#: Levels and copies are first compared on so many samples, which settles nearly all of them.
GLANCE = 256


def runs(mask: BoolArray) -> IntArray:
    """Return the start and the stop of each run of True, as (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def gaps(row: ComplexArray) -> IntArray:
    """Return the (gaps, 2) starts and stops of one channel's runs of zeros that are no chance."""
    if row[::MIN_GAP].all():
        return np.empty((0, 2), dtype=int)
    found = runs(row == 0)
    lengths = found[:, 1] - found[:, 0]
    at_end = (found[:, 0] == 0) | (found[:, 1] == len(row))
    short = lengths[(lengths < MIN_GAP) & ~at_end]
    return found[lengths >= (GAP_OVER_MEDIAN * np.median(short) if len(short) else MIN_GAP)]


def _piles_up(values: RealArray, at_top: BoolArray) -> bool:
    """Return whether far more values lie at the top level than at the next.

    Coarse quantization alone makes them thin out toward the top instead.
    """
    if at_top.mean() > MAX_CLIPPED_SHARE or values.max() <= 0:
        return False
    rest = values[~at_top]
    near = rest >= rest.max() - SAME_LEVEL * values.max()
    return bool(at_top.sum() > PILE_UP_RATIO * near.sum())


def clipped(raw: ComplexArray) -> BoolArray:
    """Return which of the (channels, L) samples are at a rail of I, of Q or of the magnitude.

    This is judged from the samples alone, since a recording does not tell its full scale.
    """
    found = np.zeros(raw.shape, dtype=bool)
    least = max(MIN_CLIPPED_SAMPLES, MIN_CLIPPED_SHARE * raw.shape[1])
    real, imaginary = np.ascontiguousarray(raw.real), np.ascontiguousarray(raw.imag)
    for values in (real, -real, imaginary, -imaginary, np.abs(raw)):
        at_top = values >= (1 - SAME_LEVEL) * values.max(axis=1, keepdims=True)
        if np.count_nonzero(at_top) - len(raw) + 1 < least:
            continue
        for channel, row in enumerate(at_top):
            if np.count_nonzero(row) >= least and _piles_up(values[channel], row):
                found[channel] |= row
    return found


def constant(raw: ComplexArray) -> BoolArray:
    """Return which of the (channels, L) rows hold one value throughout."""
    found: BoolArray = raw[:, 0] == raw[:, -1]
    found[found] = (raw[found] == raw[found, :1]).all(axis=1)
    return found


def faint(raw: ComplexArray) -> BoolArray:
    """Return which rows lie far under the noise floor of the rest, of which two are needed."""
    levels = raw[:, :: max(raw.shape[1] // GLANCE, 1)].var(axis=1)
    low: BoolArray = levels < SILENT_BELOW * np.sort(levels)[len(levels) // 2]
    if not low.any() or (~low).sum() < 2:
        return np.zeros(len(raw), dtype=bool)
    floor = np.linalg.eigvalsh(sample_covariance(raw[~low].astype(complex)))[0]
    return np.asarray(low & (raw.var(axis=1) < SILENT_BELOW * floor))


def copies(raw: ComplexArray) -> dict[int, int]:
    """Return each row that repeats an earlier one exactly, with that one's number."""
    first: dict[bytes, int] = {}
    found = {}
    for channel, row in enumerate(raw):
        earlier = first.setdefault(row[:GLANCE].tobytes(), channel)
        if earlier != channel and np.array_equal(row, raw[earlier]):
            found[channel] = earlier
    return found
