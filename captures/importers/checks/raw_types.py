"""Whether bytes look like samples of a given type. The wrong type gives nonsense, and no error."""

import numpy as np

from captures.importers.sample_types import SampleType, sample_type
from captures.layout import Array

FLOATS = ("cf32", "cf32_be", "cf64", "cf64_be")
INTEGERS = ("sc16", "sc16_be", "sc8", "cu8")
FEWEST_BYTES = 256


def plausible_floats(data: bytes, kind: SampleType, *, both_signs: bool = False) -> bool:
    """Other bytes read as floats are spread over hundreds of octaves, or lie at the extremes.

    both_signs: also rule out what steady integers look like when they are read as floats.
    """
    values = np.frombuffer(data, kind.component)
    with np.errstate(all="ignore"):
        values = values[np.isfinite(values) & (values != 0)].astype(float)
    if len(values) == 0 or (both_signs and not 0.02 < np.mean(values < 0) < 0.98):
        return False
    low, middle, high = np.quantile(np.log2(np.abs(values)), [0.02, 0.5, 0.98])
    # Rounding residue beside a signal, as in a computed tone, lies some 55 octaves down.
    return bool(-80 < middle < 50 and high - middle < 30 and middle - low < 64)


def _piles_up(values: Array) -> bool:
    """Whether values pile up on the extremes, and the rest are spread between them."""
    levels, counts = np.unique(values, return_counts=True)
    piled = counts[0] + counts[-1]
    if len(levels) <= 18 or piled < max(0.02 * len(values), 4 * counts[1:-1].max()):
        return False
    sizes, counts = np.abs(levels[1:-1]) / np.abs(levels).max(), counts[1:-1]
    spread = counts[sizes < 0.25].sum() > 0.25 * counts[sizes > 0.75].sum()
    # A weak signal of the wrong signedness would also fill the levels next to the extremes.
    saturated = piled > len(values) / 2 and counts[[0, -1]].sum() < 0.1 * counts.sum()
    return bool(spread or saturated)


def _is_clipped(values: Array) -> bool:
    """In both I and Q, though one of them may never leave the extremes."""
    parts = values[0::2], values[1::2]
    piles = [_piles_up(part) for part in parts]
    stuck = [np.isin(part, (part.min(), part.max())).mean() > 0.98 for part in parts]
    return any(piles) and all(pile or fast for pile, fast in zip(piles, stuck, strict=True))


def is_wrapped(values: Array) -> bool:
    """Whether values, with full scale at 1, crowd both ends and avoid the middle.

    That is what the wrong signedness does to a signal: its zero lands on the ends.
    """
    sizes = np.abs(values)
    both_ends = values.min() < -0.97 and values.max() > 0.97
    hollow = np.sum(sizes > 0.75) > 5 * np.sum(sizes < 0.25) + 32
    return bool(both_ends and hollow and not _is_clipped(values))


def _values(data: bytes, kind: SampleType) -> Array:
    return kind.scale(np.frombuffer(data, kind.component))


def _byte_rms(data: bytes, name: str) -> Array:
    """Of the even and of the odd bytes, over full scale. Random bytes give 0.58."""
    rms: Array = np.sqrt((_values(data, sample_type(name)).reshape(-1, 2) ** 2).mean(axis=0))
    return rms


def _integers_fit(data: bytes, kind: SampleType) -> bool:
    values, claimed = _values(data, kind), kind.component
    if _is_clipped(values):
        return True
    if is_wrapped(values):
        return False
    signed, unsigned = _byte_rms(data, "sc8"), _byte_rms(data, "cu8")
    if claimed.itemsize == 1:  # The two bytes of a 16-bit value differ in size. I and Q do not.
        return not signed.max() > 1.4 * signed.min() > 0
    if claimed.itemsize == 2 and claimed.kind == "i":
        low, high = signed[::-1] if claimed.byteorder == ">" else signed
        unsigned_bytes = signed.min() > 0.66 and unsigned.max() < 0.5 and abs(low - high) < 0.03
        swapped = 0 < low < 0.5 and high > 1.3 * low and np.mean(np.abs(values) > 0.98) < 0.4
        signed_bytes = 0.015 < high < 0.45 and 0 < low < 1.3 * high
        return not (unsigned_bytes or swapped or signed_bytes)
    return True


def fits(data: bytes, kind: SampleType) -> bool:
    """False only if the bytes speak against this type."""
    if len(data) < FEWEST_BYTES:
        return True
    floats = [name for name in FLOATS if plausible_floats(data, sample_type(name), both_signs=True)]
    if kind.component.kind != "f":
        return not floats and _integers_fit(data, kind)
    # Doubles that hold few bits also pass for floats, but with every other one zero.
    singles = any(name.startswith("cf32") for name in floats)
    if kind.component.itemsize == 8 and singles and np.mean(np.frombuffer(data, "u4") != 0) > 0.75:
        return False
    values = np.frombuffer(data, kind.component)
    return not (np.isfinite(values) & (values != 0)).any() or plausible_floats(data, kind)


def likely_types(data: bytes) -> list[str]:
    """The types that give a signal, and not just values that nothing speaks against."""
    for name in FLOATS:
        if plausible_floats(data, sample_type(name)) and fits(data, sample_type(name)):
            return [name]
    if np.mean(np.frombuffer(data, "u1")[0::2] == 0) > 0.98:
        return ["sc16"]  # An 8-bit converter's counts, in the upper half of 16 bits.
    levels = {}
    for name in INTEGERS:
        values = _values(data, sample_type(name))
        level = float(np.sqrt(np.mean(values**2)))
        if fits(data, sample_type(name)) and (not 0.52 < level < 0.64 or _is_clipped(values)):
            levels[name] = level
    return [name for name, level in levels.items() if level < 1.5 * min(levels.values())]
