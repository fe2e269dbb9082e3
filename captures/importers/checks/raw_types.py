"""These checks tell whether bytes look like samples of a given type.

They are needed because reading the wrong type gives nonsense, and no error.
"""

import numpy as np

from captures.importers.sample_types import SampleType, sample_type
from captures.layout import Array

FLOATS = ("cf32", "cf32_be", "cf64", "cf64_be")
INTEGERS = ("sc16", "sc16_be", "sc8", "cu8")
#: Fewer bytes than this, which are 32 doubles, have no statistics to judge by.
FEWEST_BYTES = 256
#: This share of the values may break a rule, as a header or a start-up transient does.
OUTLIER_SHARE = 0.02

#: The median size of float samples lies between these powers of two, about 1e-24 and 1e15. That
#: allows for any unit, and is half of the range that other bytes give.
LOWEST_OCTAVE, HIGHEST_OCTAVE = -80, 50
#: Peaks stand at most this many octaves (180 dB) over the median, which is past any converter.
OCTAVES_ABOVE_MEDIAN = 30
#: Rounding residue beside a signal, as in a computed tone, lies some 55 octaves down.
OCTAVES_BELOW_MEDIAN = 64
#: Doubles that hold few bits have half of their 32-bit words zero, and singles have none.
NONZERO_SHARE_OF_SINGLES = 0.75

#: These shares of full scale bound the inner and the outer quarter of the range.
INNER_QUARTER, OUTER_QUARTER = 0.25, 0.75
#: Up to 16 levels between two extremes may be a constellation, and not a clipped signal.
MOST_CONSTELLATION_LEVELS = 18
#: Clipping puts this many times more on the two extremes than any other level has. Evenly spread
#: values give 2.
PILE_RATIO = 4
#: A sine has 0.35 times as many values in the inner quarter as in the outer one, and more if it is
#: clipped. A wrapped signal has next to none.
LEAST_INNER_TO_OUTER = 0.25
#: A saturated signal jumps between the extremes, and leaves less than this share of its other
#: values on the levels next to them. A weak signal of the wrong signedness fills those levels.
MOST_NEXT_TO_EXTREMES = 0.1
#: Wrapped values reach this share of full scale at both ends, which is 4 counts of 8 bits from it.
WRAPPED_REACH = 0.97
#: A full-scale sine has 2.9 times as many values in the outer quarter as in the inner one. Wrapped
#: values have more than this many times, and this many values more, so that a few cannot decide.
WRAPPED_RATIO, WRAPPED_EXCESS = 5, 32

#: I and Q are never 3 dB apart in RMS. The two bytes of a 16-bit value are.
MOST_IQ_IMBALANCE = 1.4
#: Random bytes have an RMS of 0.58 of full scale. Between these, bytes count as random.
RANDOM_RMS = (0.52, 0.64)
#: Bytes with an RMS below this are less than random, and so hold a signal by themselves.
SIGNAL_RMS = 0.5
#: Unsigned bytes that are read as signed crowd the ends, and so have more than this RMS.
WRAPPED_RMS = 0.66
#: Such bytes are an I and a Q, and so agree in RMS to within this share of full scale.
SAME_RMS = 0.03
#: The low byte of a 16-bit signal is random, so one of its bytes has over this many times the RMS
#: of the other. An I and a Q of 8 bits do not.
BYTE_RMS_RATIO = 1.3
#: The high byte is compared with the low one only between these. Under two counts it is only a
#: sign, and over 0.45 even a random low byte is within `BYTE_RMS_RATIO` of it.
COMPARABLE_HIGH_RMS = (0.015, 0.45)
#: With this share of its values past this share of full scale, a signal is saturated, and its high
#: byte is rightly the larger one.
SATURATED_SHARE, SATURATED_LEVEL = 0.4, 0.98
#: A wrong type adds random bits, so only types within this factor of the lowest RMS are offered.
LIKELY_RMS_RATIO = 1.5


def plausible_floats(data: bytes, kind: SampleType, *, both_signs: bool = False) -> bool:
    """Return whether the bytes, read as this float type, have the sizes that samples have.

    Other bytes read as floats are spread over hundreds of octaves, or lie at the extremes.

    both_signs: also rule out values of one sign, which steady integers give when read as floats.
    """
    values = np.frombuffer(data, kind.component)
    with np.errstate(all="ignore"):
        values = values[np.isfinite(values) & (values != 0)].astype(float)
    if len(values) == 0:
        return False
    if both_signs and not OUTLIER_SHARE < np.mean(values < 0) < 1 - OUTLIER_SHARE:
        return False
    octaves = np.log2(np.abs(values))
    low, median, high = np.quantile(octaves, [OUTLIER_SHARE, 1 / 2, 1 - OUTLIER_SHARE])
    return bool(
        LOWEST_OCTAVE < median < HIGHEST_OCTAVE
        and high - median < OCTAVES_ABOVE_MEDIAN
        and median - low < OCTAVES_BELOW_MEDIAN
    )


def _piles_up(values: Array) -> bool:
    """Return whether values pile up on the two extremes, as clipping makes them."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= MOST_CONSTELLATION_LEVELS:
        return False
    piled, between = counts[0] + counts[-1], counts[1:-1]
    if piled < max(OUTLIER_SHARE * len(values), PILE_RATIO * between.max()):
        return False
    sizes = np.abs(levels[1:-1]) / np.abs(levels).max()
    near_zero, near_ends = between[sizes < INNER_QUARTER], between[sizes > OUTER_QUARTER]
    spread = near_zero.sum() > LEAST_INNER_TO_OUTER * near_ends.sum()
    jumps = between[[0, -1]].sum() < MOST_NEXT_TO_EXTREMES * between.sum()
    return bool(spread or (piled > len(values) / 2 and jumps))


def _is_stuck(values: Array) -> bool:
    """Return whether the values almost never leave their two extremes."""
    return bool(np.isin(values, (values.min(), values.max())).mean() > 1 - OUTLIER_SHARE)


def _is_clipped(values: Array) -> bool:
    """Return whether alternating I and Q are both clipped. One of the two may be stuck instead."""
    parts = values[0::2], values[1::2]
    piles = [_piles_up(part) for part in parts]
    return any(piles) and all(
        pile or _is_stuck(part) for pile, part in zip(piles, parts, strict=True)
    )


def is_wrapped(values: Array) -> bool:
    """Return whether values, with full scale at 1, crowd both ends and avoid the middle.

    That is what the wrong signedness does to a signal: its zero lands on the ends.
    """
    sizes = np.abs(values)
    both_ends = values.min() < -WRAPPED_REACH and values.max() > WRAPPED_REACH
    near_ends, near_zero = np.sum(sizes > OUTER_QUARTER), np.sum(sizes < INNER_QUARTER)
    hollow = near_ends > WRAPPED_RATIO * near_zero + WRAPPED_EXCESS
    return bool(both_ends and hollow and not _is_clipped(values))


def _values(data: bytes, kind: SampleType) -> Array:
    return kind.scale(np.frombuffer(data, kind.component))


def _byte_rms(data: bytes, name: str) -> Array:
    """Return the RMS of the even and of the odd bytes over full scale, read as that 8-bit type."""
    rms: Array = np.sqrt((_values(data, sample_type(name)).reshape(-1, 2) ** 2).mean(axis=0))
    return rms


def _fits_sc16(data: bytes, kind: SampleType) -> bool:
    """Return False if the bytes look like cu8, like sc8, or like sc16 in the other byte order."""
    signed, unsigned = _byte_rms(data, "sc8"), _byte_rms(data, "cu8")
    low, high = signed[::-1] if kind.is_big_endian else signed
    is_cu8 = (
        signed.min() > WRAPPED_RMS and unsigned.max() < SIGNAL_RMS and abs(low - high) < SAME_RMS
    )
    saturated = np.mean(np.abs(_values(data, kind)) > SATURATED_LEVEL) >= SATURATED_SHARE
    is_swapped = 0 < low < SIGNAL_RMS and high > BYTE_RMS_RATIO * low and not saturated
    comparable = COMPARABLE_HIGH_RMS[0] < high < COMPARABLE_HIGH_RMS[1]
    is_sc8 = comparable and 0 < low < BYTE_RMS_RATIO * high
    return not (is_cu8 or is_swapped or is_sc8)


def _integers_fit(data: bytes, kind: SampleType) -> bool:
    """Return False if the bytes look like integers of another width, order or signedness."""
    values, claimed = _values(data, kind), kind.component
    if _is_clipped(values):
        return True
    if is_wrapped(values):
        return False
    if claimed.itemsize == 1:
        rms = _byte_rms(data, "sc8")
        return not rms.max() > MOST_IQ_IMBALANCE * rms.min() > 0
    if claimed.itemsize == 2 and claimed.kind == "i":
        return _fits_sc16(data, kind)
    return True


def fits(data: bytes, kind: SampleType) -> bool:
    """Return False if the bytes speak against this type, and True if nothing does."""
    if len(data) < FEWEST_BYTES:
        return True
    floats = [name for name in FLOATS if plausible_floats(data, sample_type(name), both_signs=True)]
    if kind.component.kind != "f":
        return not floats and _integers_fit(data, kind)
    if (
        kind.component.type is np.float64
        and any(name.startswith("cf32") for name in floats)
        and np.mean(np.frombuffer(data, "u4") != 0) > NONZERO_SHARE_OF_SINGLES
    ):
        return False
    values = np.frombuffer(data, kind.component)
    return not (np.isfinite(values) & (values != 0)).any() or plausible_floats(data, kind)


def likely_types(data: bytes) -> list[str]:
    """Return the names of the types that give a signal, which is more than `fits` asks."""
    for name in FLOATS:
        if plausible_floats(data, sample_type(name)) and fits(data, sample_type(name)):
            return [name]
    if np.mean(np.frombuffer(data, "u1")[0::2] == 0) > 1 - OUTLIER_SHARE:
        return ["sc16"]  # An 8-bit converter's counts, in the upper half of 16 bits.
    levels = {}
    for name in INTEGERS:
        values = _values(data, sample_type(name))
        level = float(np.sqrt(np.mean(values**2)))
        is_random = RANDOM_RMS[0] < level < RANDOM_RMS[1]
        if fits(data, sample_type(name)) and (not is_random or _is_clipped(values)):
            levels[name] = level
    lowest = min(levels.values(), default=0.0)
    return [name for name, level in levels.items() if level < LIKELY_RMS_RATIO * lowest]
