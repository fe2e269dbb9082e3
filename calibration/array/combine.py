"""This module combines the calibrations from several angles into one.

A channel's gain is the same from every angle. Whatever changes with the angle is the array's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.numerics import BoolArray
from calibration.array.manifold_fit import Fit, Readings, fit_manifold, spread_deg
from calibration.array.polarizations import joined, of_polarization
from calibration.array.posterior import DECISIVE_ODDS
from calibration.array.wiring import likeliest_order, log_similar_wirings, wiring_warnings
from calibration.channels import diagnosis
from calibration.channels.measure import DB_PER_NEPER
from calibration.errors import CalibrationError
from calibration.manifold import Manifold, is_panel
from calibration.model import Calibration

#: References that are closer together than this show nothing that one alone does not.
MIN_SPREAD_DEG = 5.0
#: References that disagree by more than this, rms, get a warning. It limits a null to 15 dB.
POOR_ABOVE_DEG = 10.0
#: Beyond this, which limits a null to 6 dB, the phases cannot have held.
FAILED_ABOVE_DEG = 30.0
#: A reading this far above the median error has jumped. Gaussian scatter does so once in 400,000.
JUMP_OVER_MEDIAN = 7.0
#: No reading is trusted beyond this, so that noiseless ones keep a finite weight.
MIN_NOISE_RAD = 1e-5
ADVICE = (
    "No channel is reordered. Check the angles and the cables, and that the radio was not retuned "
    "or restarted between the references."
)
ONE_ELEVATION = (
    "The references are all at one elevation, so they cannot show the order or the heights of the "
    "rows. To check those, add references from above and below."
)
#: A panel faces broadside if its steps along y are below this share of the largest.
FACING_TOLERANCE = 0.01
#: This allows for rounding, so that references exactly the least spread apart are accepted.
ROUNDING_DEG = 1e-9


def _are_spread(calibrations: Sequence[Calibration]) -> bool:
    spread = spread_deg(calibrations[0].setup, [c.placements[0] for c in calibrations])
    return spread >= MIN_SPREAD_DEG - ROUNDING_DEG


def _readings(calibrations: Sequence[Calibration]) -> Readings:
    """Return what the calibrations measured, after checking that they can be combined."""
    setup, placements = calibrations[0].setup, [c.placements[0] for c in calibrations]
    if any(len(c.placements) > 1 or c.placements[0].splitter for c in calibrations):
        raise CalibrationError("Each reference to combine must be from one angle, over the air.")
    steps = np.ones((1, 3)) if setup.grid is None else np.abs(setup.grid.steps)
    askew = steps[:, 1] if is_panel(setup) else steps[:, 1:]
    if askew.max() > FACING_TOLERANCE * steps.max() or setup.chain_of:
        raise CalibrationError(
            "The fit over several angles needs a digital line array along x, or a digital panel "
            "that faces y. Use one reference, or on a digital array make a table of its responses "
            "with --table."
        )
    if not _are_spread(calibrations):
        raise CalibrationError(
            f"The references are within {MIN_SPREAD_DEG:g}° of each other. Spread them wider."
        )
    live = np.logical_and.reduce([c.live for c in calibrations])
    if live.sum() < 2:
        raise CalibrationError("Fewer than 2 channels hear every reference. Check the cables.")
    weak = np.array([diagnosis.is_weak(c.gain, setup.polarization_masks) for c in calibrations])
    sigma = np.radians([c.uncertainty["phase_deg"][live].max() for c in calibrations])
    return Readings(
        setup,
        placements,
        np.stack([c.gain * c.manifold.response(setup, c.placements[0]) for c in calibrations]),
        live,
        dips=weak & ~weak.all(axis=0),
        noise=np.fmax(sigma, MIN_NOISE_RAD) ** 2 / 2,  # Each sigma is of two channels' difference.
    )


def _rms_deg(fit: Fit) -> float:
    """Return the rms phase that the fit leaves, for each degree of freedom."""
    references, channels = fit.residual_deg.shape
    return float(np.sqrt((fit.residual_deg**2).sum() / ((references - 1) * (channels - 1))))


def _failure(fit: Fit, readings: Readings) -> str | None:
    """Return why the references cannot be of one array whose phases held, or None."""
    left = np.abs(fit.residual_deg)
    if _rms_deg(fit) > FAILED_ABOVE_DEG:
        return f"The references disagree by {_rms_deg(fit):.0f}° rms"
    if left.max() > max(FAILED_ABOVE_DEG, JUMP_OVER_MEDIAN * float(np.median(left))):
        channel = np.flatnonzero(readings.live)[left.max(axis=0).argmax()]
        return f"The references disagree by {left.max():.0f}° on channel {channel}"
    return None


def _best_fit(readings: Readings) -> Fit:
    """Return the fit with the channels in order, unless another wiring is decisively better."""
    setup, straight = readings.setup, Manifold.ideal(readings.setup.elements)
    plain = fit_manifold(readings, straight.order)
    ideal = np.stack([straight.response(setup, place) for place in readings.placements])
    own = setup.polarization_masks[setup.polarization_masks[:, readings.live.argmax()]][0]
    order = likeliest_order(readings.responses, ideal, readings.live, own)
    if np.array_equal(order, straight.order):
        return plain
    swapped = fit_manifold(readings, order)
    odds = swapped.log_evidence - plain.log_evidence - log_similar_wirings(order)
    fits_well = _rms_deg(swapped) <= POOR_ABOVE_DEG and not _failure(swapped, readings)
    return swapped if fits_well and odds > np.log(DECISIVE_ODDS) else plain


def _first_alone(first: Calibration, fit: Fit, warnings: list[str]) -> Calibration:
    """Return the first reference's calibration, with intervals as wide as the disagreement."""
    apart_deg = np.zeros(first.setup.elements) + np.sqrt(2) * _rms_deg(fit)
    apart_deg[first.live.argmax()] = 0
    sigma = np.hypot(first.uncertainty["phase_deg"], apart_deg)
    return replace(
        first,
        uncertainty={**first.uncertainty, "phase_deg": sigma},
        warnings=(*dict.fromkeys(warnings), *first.warnings),
    )


def _where(calibrations: Sequence[Calibration], which: Sequence[bool]) -> str:
    """Return words that name the chosen references by their placements."""
    named = (str(c.placements[0]) for c, chosen in zip(calibrations, which, strict=True) if chosen)
    return f"the reference {', '.join(named)}"


def _carried_warnings(calibrations: Sequence[Calibration], status: tuple[str, ...]) -> list[str]:
    """Return the references' own warnings. One that is not true of all names its angles."""
    general = [diagnosis.general_warnings(c.warnings, c.status) for c in calibrations]
    warnings = []
    for text in dict.fromkeys(text for texts in general for text in texts):
        which = [text in texts for texts in general]
        warnings.append(text if all(which) else f"With {_where(calibrations, which)}: {text}")
    for channel, states in enumerate(zip(*(c.status for c in calibrations), strict=True)):
        for state in sorted(set(states) - {"ok"}):
            which = [one == state for one in states]
            if not all(which):
                text = f"Channel {channel} is {state} only with {_where(calibrations, which)}."
                if state == "weak" and status[channel] == "ok":
                    text += " Its pattern may have a dip there. Its gain is from the other angles."
                warnings.append(text)
    return warnings


def _faults(calibrations: Sequence[Calibration], live: BoolArray) -> tuple[str, ...]:
    """Return each channel's first fault other than weakness, which the joint gain decides."""
    seen = ([c.status[n] for c in calibrations if c.live[n] == live[n]] for n in range(len(live)))
    return tuple(next((s for s in states if s not in ("ok", "weak")), "ok") for states in seen)


def combine_angles(calibrations: Sequence[Calibration], *, force: bool = False) -> Calibration:
    """Return one calibration from several of one line or panel, each made from one placement.

    The channels' phases must have held from the first to the last. Swapped cables, positions and
    coupling are corrected where the references settle them, and otherwise widen the intervals.
    If the references contradict each other, the result is the first one's, with a warning.
    The model is in `calibration.array.posterior`.

    With two polarizations, each is fitted to the references that reach it. One is enough there,
    so this also joins a reference for each polarization, on an array of any shape.

    force: combine calibrations that were made with different settings, with a warning.
    """
    base = calibrations[0]
    warnings = [text for c in calibrations for text in base.check_fits(c.setup, force=force)]
    masks = base.setup.polarization_masks
    groups = [
        [of_polarization(c, mask) for c in calibrations if (c.live & mask).any()] for mask in masks
    ]
    if len(masks) == 1 or not all(groups):
        return _fitted(calibrations, warnings)
    are_halves = any(len(group) < len(calibrations) for group in groups)
    parts = [
        group[0] if are_halves and not _are_spread(group) else _fitted(group, [])
        for group in groups
    ]
    return joined(parts, calibrations, warnings)


def _fitted(calibrations: Sequence[Calibration], warnings: list[str]) -> Calibration:
    """Return the fit to references that all reach the same polarization."""
    base = calibrations[0]
    readings = _readings(calibrations)
    setup, first, live = base.setup, base.placements[0], readings.live
    fit = _best_fit(readings)
    if failure := _failure(fit, readings):
        warnings.append(f"{failure}, so only the first, {first}, is used. {ADVICE}")
        return _first_alone(base, fit, warnings)
    if _rms_deg(fit) > POOR_ABOVE_DEG:
        warnings.append(
            f"The references disagree by {_rms_deg(fit):.0f}° rms even after the fit. {ADVICE}"
        )

    if is_panel(setup) and np.ptp([p.elevation_deg for p in readings.placements]) < MIN_SPREAD_DEG:
        warnings.append(ONE_ELEVATION)

    gain, sigma = np.zeros(setup.elements, dtype=complex), np.full((2, setup.elements), np.nan)
    gain[live] = fit.gain
    sigma[:, live] = DB_PER_NEPER * fit.sigma_neper, np.degrees(fit.sigma_rad)
    travel = base.manifold.travel_samples(setup, first) - fit.manifold.travel_samples(setup, first)
    delays = np.where(live, base.delay_samples + travel, np.nan)
    status = diagnosis.with_weakness(_faults(calibrations, live), gain, setup.polarization_masks)
    warnings += wiring_warnings(fit.manifold.order)
    warnings += _carried_warnings(calibrations, status) + diagnosis.channel_warnings(status, live)
    return replace(
        base,
        gain=gain,
        delay_samples=delays - delays[live.argmax()],
        status=status,
        manifold=fit.manifold,
        table=None,
        uncertainty={
            **base.uncertainty,
            "gain_db": sigma[0],
            "phase_deg": sigma[1],
            "offsets_m": fit.sigma_offsets_m,
        },
        placements=tuple(readings.placements),
        warnings=tuple(dict.fromkeys(warnings)),
    )
