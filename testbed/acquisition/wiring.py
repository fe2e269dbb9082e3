"""This module tells from received powers whether an array's elements answer as they should.

The powers at many beams are compared with those of an ideal array, and with those of arrays that
are miswired in the usual ways. A fault is named only if it explains nearly all that was measured,
and far better than the right wiring does. An array with unknown phases fits none of them.
"""

import itertools
from dataclasses import replace

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, IntArray, RealArray, power
from calibration import Placement, Setup

#: With fewer independent beams or elements than this, random phases could mimic a fault.
FEWEST_DIMENSIONS = 8
#: A dimension counts if its singular value is at least this share of the largest.
WEAKEST_DIMENSION = 0.1
#: A wiring fits if it leaves under this share of the amplitudes' variance, as errors of 12° do.
FITS_BELOW = 0.12
#: A fault is named if it leaves this many times less than the right wiring, which must leave more
#: than the second figure. Both keep the small errors of a calibrated array from being blamed.
CLEARLY_BETTER, HARMLESS_MISFIT = 5.0, 0.05
#: From this ratio on a fault fits too well to call the wiring right.
SOMEWHAT_BETTER = 2.0
#: The reference may stand this far from its stated azimuth.
ANGLE_ERRORS_DEG = (-3, -2, -1, 0, 1, 2, 3)
#: On a larger array two swapped elements change too little to be seen.
MOST_ELEMENTS_FOR_SWAPS = 64
#: Several wrong orders may give the same powers, and up to so many of them are named.
MOST_NAMED = 4
_SIGN = (
    "The beams point to the mirror image of where they should. Either the phases have the wrong "
    "sign, or the elements are in the reverse order, or the reference stands on the other side. "
    "Check reference.angle_deg; then conjugate the weights in your driver or your codebook."
)
_ORDER = (
    "The elements are in a wrong order: the powers fit an array in which {}. Check their cables, "
    "and their order in your driver or your codebook. Columns run fastest, then rows upward."
)


def _misfits(beams: ComplexArray, powers: RealArray, responses: ComplexArray) -> RealArray:
    """Return the share of the amplitudes' variance that each of (..., elements) responses leaves.

    The model for the beam w and the response a is gain * |w^H a|^2 + noise, by least squares.
    """
    model = power(responses @ beams.conj().T)
    centred = model - model.mean(axis=-1, keepdims=True)
    gain = (centred @ powers / np.maximum(power(centred).sum(axis=-1), 1e-12)).clip(min=0)
    fitted = powers.mean() + gain[..., None] * centred
    floor = np.minimum(fitted.min(axis=-1, keepdims=True) - powers.min(), 0)
    # A line through noisy powers may dip under the weakest of them, so its low end is lifted.
    fitted = fitted - floor * (1 - model / np.maximum(model.max(axis=-1, keepdims=True), 1e-12))
    errors = np.sqrt(fitted.clip(min=0)) - np.sqrt(powers)
    return np.asarray(power(errors).mean(axis=-1) / np.sqrt(powers).var())


def _wrong_orders(places_m: RealArray, numbers: IntArray) -> dict[str, IntArray]:
    """Return the usual wrong orders of the elements at those places, by their descriptions."""
    count, orders = len(numbers), {}
    columns = len(np.unique(places_m[:, 0].round(6)))
    if 1 < columns < count and count % columns == 0:
        panel = np.arange(count).reshape(-1, columns)
        snake = np.where(np.arange(len(panel))[:, None] % 2, panel[:, ::-1], panel)
        orders = {
            "each row runs backward": panel[:, ::-1].ravel(),
            "the rows run downward": panel[::-1].ravel(),
            "rows and columns are exchanged": panel.T.ravel(),
            "rows and columns are exchanged, and run backward": panel.T.ravel()[::-1],
            "every second row runs backward": snake.ravel(),
        }
    if count % 2 == 0:
        orders["the two halves are exchanged"] = np.roll(np.arange(count), count // 2)
    for pair in itertools.combinations(range(count if count <= MOST_ELEMENTS_FOR_SWAPS else 0), 2):
        order = np.arange(count)
        order[list(pair)] = pair[::-1]
        first, second = numbers[list(pair)]
        orders[f"elements {first} and {second} are swapped"] = order
    return orders


def arriving(setup: Setup, placement: Placement) -> ComplexArray:
    """Return the phasors, (elements,), with which the reference reaches an ideal array."""
    if placement.splitter:
        return np.ones(setup.elements, dtype=complex)
    return np.exp(-2j * np.pi * placement.extra_paths_m(setup.places_m) / setup.wavelength_m)


def judge_wiring(
    beams: ComplexArray, powers: RealArray, setup: Setup, placement: Placement, own: BoolArray
) -> tuple[str, str]:
    """Return a finding's text and status for one chain.

    beams: (readings, elements), as they were set. powers: (readings,), the chain's at each.
    own: (elements,), true for the chain's elements.
    """
    beams, unknown = beams[:, own], "The elements' order and the phases' sign cannot be told"
    strengths = np.linalg.svd(beams, compute_uv=False)
    if (strengths > WEAKEST_DIMENSION * strengths[0]).sum() < FEWEST_DIMENSIONS:
        return f"{unknown} with under {FEWEST_DIMENSIONS} elements or independent beams.", "ok"
    places = [placement]
    if not placement.splitter:
        angles_deg = (placement.angle_deg + np.array(ANGLE_ERRORS_DEG) + 180) % 360 - 180
        places = [replace(placement, angle_deg=angle) for angle in angles_deg]
    ideal = np.array([arriving(setup, place)[own] for place in places])
    orders = _wrong_orders(setup.places_m[own], np.flatnonzero(own))
    right, mirrored = (_misfits(beams, powers, one).min() for one in (ideal, ideal.conj()))
    faults = {name: _misfits(beams, powers, ideal[:, one]).min() for name, one in orders.items()}
    best = min([mirrored, *faults.values()])
    is_suspect = right > max(HARMLESS_MISFIT, SOMEWHAT_BETTER * best)
    if is_suspect and best < min(FITS_BELOW, right / CLEARLY_BETTER):
        if mirrored <= SOMEWHAT_BETTER * best:  # Some wrong orders give just the same powers.
            return _SIGN, "problem"
        ranked = sorted(faults, key=faults.__getitem__)[:MOST_NAMED]
        likely = [name for name in ranked if faults[name] <= SOMEWHAT_BETTER * best]
        return _ORDER.format(", or ".join(likely)), "problem"
    if is_suspect or right > FITS_BELOW:
        return (
            f"{unknown}, since the powers fit neither an ideal array nor a usual fault. That is "
            "normal unless its maker has calibrated it. If so, check the reference's angle, the "
            "spacing and the order, and look for echoes."
        ), "ok"
    if mirrored < max(FITS_BELOW, CLEARLY_BETTER * right):
        return (
            f"{unknown} from where the reference stands, though the powers fit an ideal array. "
            "Move it about 20° off broadside, and set reference.angle_deg."
        ), "ok"
    return (
        "The powers fit an ideal array, so the phases have the right sign, and no element is seen "
        "out of order. Elements that the reference reaches in nearly the same phase cannot be told "
        "apart."
    ), "ok"
