"""From references at several angles: swapped cables, element positions and mutual coupling.

A channel's gain is the same from every angle. Whatever changes with the angle is the array's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.arrays import BoolArray, ComplexArray, IntArray, RealArray, power
from calibration import diagnosis
from calibration.errors import CalibrationError
from calibration.manifold import Manifold, Placement, Setup
from calibration.model import Calibration

NEIGHBOURS = 2
# What is believed before measuring, as standard deviations. They keep the fit near the ideal line
# in the directions that a few angles cannot show.
OFFSET_PRIOR_WAVELENGTHS = 0.05
COUPLING_PRIOR = 0.15
MIN_SPREAD_DEG = 5.0


def _wiring(measured: ComplexArray, ideal: ComplexArray, live: BoolArray) -> IntArray:
    """The element behind each channel. Both arrays are (angles, elements)."""
    from scipy.optimize import linear_sum_assignment

    seen = np.exp(1j * np.angle(measured * measured[0].conj())) * live
    expected = np.exp(1j * np.angle(ideal * ideal[0].conj()))
    straight = np.arange(len(live))
    best, best_score = straight, -np.inf
    # Each angle has a phase of its own, which any one channel with a known element gives away.
    anchors = np.flatnonzero(live)[:: max(int(live.sum()) // 4, 1)]
    for channel, element in ((c, e) for c in anchors for e in straight):
        common = seen[:, channel] * expected[:, element].conj()
        match = ((seen * common.conj()[:, None]).T @ expected.conj()).real
        match += 0.1 * (len(seen) - 1) * np.eye(len(live))  # A swap must earn its place.
        order = linear_sum_assignment(match, maximize=True)[1]
        agreement = np.abs((seen * expected[:, order].conj()).sum(axis=1)).sum()
        score = agreement + 0.1 * (len(seen) - 1) * (order == straight).sum()
        if score > best_score:
            best, best_score = order, score
    return np.asarray(best)


def _log_ratios(measured: ComplexArray, model: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The channels' gains, and what is left once they and a factor for each angle are out."""
    ratios = measured / model
    _, _, right = np.linalg.svd(ratios / np.abs(ratios).mean(axis=1, keepdims=True))
    levelled = ratios / right[0]
    left = np.log(levelled / levelled.mean(axis=1, keepdims=True))
    left -= left.mean(axis=1, keepdims=True)
    return right[0] * np.exp(left.mean(axis=0)), left - left.mean(axis=0)


def _fit_manifold(
    measured: ComplexArray,
    setup: Setup,
    placements: Sequence[Placement],
    order: IntArray,
    live: BoolArray,
) -> tuple[Manifold, RealArray]:
    """The most probable array, and the standard deviations of its offsets (elements, 2)."""
    from scipy.optimize import least_squares

    size, scale_m = 2 * setup.elements, OFFSET_PRIOR_WAVELENGTHS * setup.wavelength_m
    neighbours = min(NEIGHBOURS, setup.elements - 1)

    def manifold(values: RealArray) -> Manifold:
        coupling = COUPLING_PRIOR * (values[size::2] + 1j * values[size + 1 :: 2])
        return Manifold(order, scale_m * values[:size].reshape(-1, 2), coupling)

    def misfit(values: RealArray) -> RealArray:
        model = np.stack([manifold(values).response(setup, place) for place in placements])
        left = _log_ratios(measured[:, live], model[:, live])[1].ravel()
        return np.concatenate([left.real, left.imag])

    values = np.zeros(size + 2 * neighbours)
    observations = 2 * (len(placements) - 1) * (live.sum() - 1)
    noise = max(np.sqrt(power(misfit(values)).sum() / observations), 1e-6)
    for _ in range(4):  # The scatter that the model cannot explain sets how far it is trusted.
        fit = least_squares(lambda x, s=noise: np.concatenate([misfit(x) / s, x]), values)
        values, covariance = fit.x, np.linalg.inv(fit.jac.T @ fit.jac)
        freedom = max(observations - len(values) + np.trace(covariance), 1.0)
        noise = max(np.sqrt(power(misfit(values)).sum() / freedom), 1e-6)
    return manifold(values), scale_m * np.sqrt(np.diag(covariance))[:size].reshape(-1, 2)


def _wiring_warnings(order: IntArray) -> list[str]:
    wrong = np.flatnonzero(order != np.arange(len(order)))
    if not len(wrong):
        return []
    if np.array_equal(order[::-1], np.arange(len(order))):
        found = "the channels run backward along the array, or the angles' signs are wrong"
    else:
        found = ", ".join(f"channel {channel} is element {order[channel]}" for channel in wrong)
    return [f"Swapped cables: {found}. This is corrected."]


def combine_angles(calibrations: Sequence[Calibration], *, force: bool = False) -> Calibration:
    """One calibration from several of the same array, each made from one placement.

    The channels' phases must have held from the first to the last. Two angles show swapped
    cables; three or more also give the positions and the coupling.
    """
    base, placements = calibrations[0], [c.placements[0] for c in calibrations]
    warnings = [text for c in calibrations for text in base.check_fits(c.setup, force=force)]
    if any(len(c.placements) > 1 or c.placements[0].splitter for c in calibrations):
        raise CalibrationError("Each reference to combine must be from one angle, over the air.")
    if base.setup.positions_m or base.setup.chain_of:
        raise CalibrationError(
            "The fit over several angles needs a digital line array. Use one reference."
        )
    angles = [placement.angle_deg for placement in placements]
    if np.ptp(angles) < MIN_SPREAD_DEG:
        raise CalibrationError(
            f"The references are within {MIN_SPREAD_DEG:g}° of each other. Spread them wider."
        )
    setup, live = base.setup, np.logical_and.reduce([c.live for c in calibrations])
    if live.sum() < 2:
        raise CalibrationError("Fewer than 2 channels hear every reference. Check the cables.")
    straight = Manifold.ideal(setup.elements)
    ideal = np.stack([straight.response(setup, placement) for placement in placements])
    measured = np.stack([c.gain for c in calibrations]) * ideal

    manifold, uncertainty = replace(straight, order=_wiring(measured, ideal, live)), {}
    if len(set(angles)) >= 3:
        manifold, sigma = _fit_manifold(measured, setup, placements, manifold.order, live)
        uncertainty = {"offsets_m": sigma}
    model = np.stack([manifold.response(setup, placement) for placement in placements])
    gains, left = _log_ratios(measured[:, live], model[:, live])
    gain = np.zeros(setup.elements, dtype=complex)
    gain[live] = np.append(1, gains[1:] / gains[0])
    scatter_deg = np.degrees(left.imag.std())
    if scatter_deg > 10:
        warnings.append(
            f"The references disagree by {scatter_deg:.0f}° rms even after the fit. Check their "
            "angles, and that the radio was not retuned or restarted between them."
        )
    travel = straight.travel_samples(setup, placements[0]) - manifold.travel_samples(
        setup, placements[0]
    )
    delays = np.where(live, base.delay_samples + travel, np.nan)
    status = tuple(
        next((c.status[n] for c in calibrations if c.status[n] != "ok"), "ok")
        for n in range(setup.elements)
    )
    earlier = [text for c in calibrations for text in c.warnings if not text.startswith("Channel")]
    warnings += (
        earlier + diagnosis.channel_warnings(status, live) + _wiring_warnings(manifold.order)
    )
    return replace(
        base,
        gain=gain,
        delay_samples=delays - delays[live.argmax()],
        status=status,
        manifold=manifold,
        uncertainty={**base.uncertainty, **uncertainty},
        placements=tuple(placements),
        warnings=tuple(dict.fromkeys(warnings)),
    )
