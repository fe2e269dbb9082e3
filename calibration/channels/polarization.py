"""This module judges channels within their own polarization, and finds one that is not reached.

A reference's slant decides how strongly each polarization hears it. No estimator needs the ratio
between the two, since the polarization of an interferer is unknown anyway.
"""

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray, power

UNREACHED = "unreached"
#: A polarization this far below the other may hear only leakage, whose phases are each antenna's
#: own. Any slant from 15° to 75° stays above it.
UNREACHED_BELOW_DB = -12.0
#: A polarization's level is that of its better channels, so that dead ones do not decide it.
LEVEL_QUANTILE = 0.75


def relative_power(response: ComplexArray, counted: BoolArray, masks: BoolArray) -> RealArray:
    """Return each channel's power over the median of the `counted` ones of its polarization.

    masks: (polarizations, channels), as `Setup.polarization_masks`.
    """
    levels, typical = power(response), np.ones(len(response))
    for mask in masks:
        if (mask & counted).any():
            typical[mask] = np.median(levels[mask & counted])
    return np.asarray(levels / typical)


def unreached(response: ComplexArray, masks: BoolArray) -> BoolArray:
    """Return the channels of a polarization that the reference does not reach, if there is one.

    response: 0 where a channel does not hear the reference.
    """
    levels = np.array([np.quantile(power(response[mask]), LEVEL_QUANTILE) for mask in masks])
    return np.asarray(masks[levels < 10 ** (UNREACHED_BELOW_DB / 10) * levels.max()].any(axis=0))


def unreached_warning(polarization: int) -> str:
    """Return the warning that says which reference is still needed."""
    return (
        f"The reference does not reach polarization {polarization}, so analysis would go on with "
        f"polarization {1 - polarization} alone. Slant the reference by 45° and calibrate again. "
        "Or turn it by 90°, calibrate into a second file, and join the two with `testbed "
        "calibrate --from A --from B`."
    )
