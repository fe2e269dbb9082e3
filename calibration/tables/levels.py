"""This module joins a response table's phases with the gains that are saved beside them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from analysis.numerics import ComplexArray
from calibration.errors import CalibrationError
from calibration.tables.codebook_names import label_of

#: Complex values whose sizes differ by less than this share are phases alone, but for rounding.
FLAT_TOLERANCE = 1e-4
#: No antenna has more gain than this. It also keeps the powers from overflowing.
MAX_GAIN_DB = 200
_NOT_THE_SIGNAL = re.compile(r"snr|sinr|noise|err|std|floor", re.I)
_MEND = "Name it gains_db, or amplitudes if it is linear, and give it the shape of the phases."


def is_level(name: str, values: Any) -> bool:
    """Tell whether a name says that its array, of several values, holds gains, in any unit."""
    short = name.rpartition("/")[2]
    label = label_of(short)
    by_word = re.search(r"power|pwr|rss|level|loss", short, re.I)
    is_named = label.role in ("gain", "amplitude", "attenuation") or label.unit == "db" or by_word
    return bool(is_named and values.size > 1) and not _NOT_THE_SIGNAL.search(short)


def with_gains(
    values: ComplexArray, others: Mapping[str, Any], origin: object
) -> tuple[ComplexArray, list[str]]:
    """Return phases times the gains among the file's other arrays, and the names that were used.

    Responses that have amplitudes of their own are returned as they are.
    """
    names = [name for name, one in others.items() if is_level(name, one)]
    sizes = np.abs(values[values != 0])
    if not names or not sizes.size or np.ptp(sizes) > FLAT_TOLERANCE * sizes.max():
        return values, []
    if len(names) > 1:
        raise CalibrationError(f"{origin} has both {names[0]} and {names[1]}. Keep one of them.")
    name, levels = names[0], np.squeeze(others[names[0]])
    label = label_of(name.rpartition("/")[2])
    if levels.shape != values.shape or levels.dtype.kind == "c":
        raise CalibrationError(
            f"{name} in {origin} is not real with the phases' shape {values.shape}. {_MEND}"
        )
    levels = levels.astype(float)
    if label.role == "attenuation" or "loss" in name.lower():
        levels = -levels
    if label.unit == "db" or "dbm" in name.lower():
        if not (levels < MAX_GAIN_DB).all():
            raise CalibrationError(
                f"{name} in {origin} holds NaN, or over {MAX_GAIN_DB} dB. Mend those values."
            )
        return values * 10 ** (levels / 20), names
    # A linear gain may be of power or of voltage, and an amplitude is never negative.
    if label.role != "amplitude" or not (np.isfinite(levels) & (levels >= 0)).all():
        raise CalibrationError(f"{name} in {origin} could be linear or in dB, or has NaN. {_MEND}")
    return values * levels, names
