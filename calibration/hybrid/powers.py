"""This module measures a hybrid array by the reference's power at many settings of the weights.

Random phases at full gain give every element's response, with no phase common to two readings. An
array that takes only a codebook is trusted, and its powers only test that trust.
"""

from dataclasses import replace

import numpy as np

from analysis.hybrid.stage import GainLaw, Layout
from analysis.numerics import BoolArray, ComplexArray, RealArray, power
from calibration.channels import polarization
from calibration.channels.measure import CONSTANT, measure
from calibration.errors import CalibrationError, NoReferenceError
from calibration.hybrid import noise, trust
from calibration.hybrid.assembly import LAW_LEVELS, Findings, real_form
from calibration.hybrid.readings import Listen, Readings, lone_chain
from calibration.hybrid.retrieval import retrieve
from calibration.manifold import Manifold
from calibration.model import Analog, Calibration
from calibration.placement import Placement
from calibration.setup import Setup

#: Phase retrieval needs four readings an element. Two more make it sure, and show its errors.
READINGS_PER_ELEMENT = 6
#: A small array still gets so many, since the intervals rest on the readings that are to spare.
MIN_READINGS = 64
#: The noise is read in so many nulls, which keeps 16 elements within 128 readings in all.
NULLS = 16
#: Nulls are sought among all pairs of so many random settings of each half of a subarray.
HALF_SETTINGS = 512
#: The powers must vary by this share of their mean. A reference at -10 dB an element does that.
MIN_CONTRAST = 0.1
#: Something is heard if the power is so many times that with loads on the inputs.
HEARD_OVER_NOISE = 2
#: Readings that disagree by this share of their amplitude leave errors of about 3°.
POOR_ABOVE = 0.05
#: Beyond this the fit is worthless. Powers that have nothing to do with the weights give 0.4.
FAILED_ABOVE = 0.2
#: The gain control has no effect if the lowest level that is tried passes more than this.
MAX_LOWEST_RESPONSE = 0.9
#: The gain law is read with half of the elements shifted by each of these.
QUADRANTS = np.array([1, 1j, -1, -1j])
CAUSES = (
    "Switch any interferer off, raise hybrid.settle_s, and check that the reference is steady and "
    "that the array has the phase steps of hybrid.phase_bits."
)


class _Counted:
    """_Counted listens, and counts how often."""

    def __init__(self, listen: Listen) -> None:
        self._listen, self.count = listen, 0

    def __call__(self, weights: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        self.count += 1
        return self._listen(weights)


def _random_weights(layout: Layout, count: int, rng: np.random.Generator) -> ComplexArray:
    return layout.quantize(np.exp(2j * np.pi * rng.random((count, layout.elements))))


def _why_no_contrast(readings: Readings, listen: Listen, quiet: Listen | None) -> CalibrationError:
    """Return the error for powers that are the same at every setting."""
    weights, levels = readings.factors[0].conj(), readings.powers.mean(axis=0)
    if (readings.means.var(axis=0) > levels).any():
        return CalibrationError(CONSTANT)
    if quiet is None:
        is_heard = any(noise.between_lines(row) is not None for row in listen(weights)[1])
    else:
        is_heard = bool((levels > HEARD_OVER_NOISE * quiet(weights)[1].var(axis=1)).any())
    if is_heard:
        return CalibrationError(
            "The weights have no effect: a signal arrives, with the same power at every setting. "
            "Check that they reach the array (hybrid.beamformer), and that the reference enters "
            "through its antennas and does not overdrive the receiver."
        )
    return NoReferenceError(
        "No reference signal was found: the power is the same at every setting of the weights. "
        "Check that they reach the array, and that the source is on, and tuned inside the band."
    )


def _retrieved(
    readings: Readings, layout: Layout, live: BoolArray, rng: np.random.Generator
) -> tuple[ComplexArray, RealArray, list[str]]:
    """Return the responses, their covariance and any warnings. Each chain has its own phase."""
    responses = np.zeros(layout.elements, dtype=complex)
    covariance, worst, warnings = np.zeros((2 * layout.elements,) * 2), 0.0, []
    for chain in np.flatnonzero(live):
        own = layout.members[:, chain] > 0
        fit = retrieve(readings.factors[:, own], readings.powers[:, chain], rng)
        responses[own], worst = fit.responses, max(worst, fit.disagreement)
        covariance[np.ix_(np.tile(own, 2), np.tile(own, 2))] = fit.covariance
        if np.sort(power(fit.responses))[:-2].sum() < POOR_ABOVE**2 * power(fit.responses).sum():
            warnings = ["Powers cannot show which of just 2 elements has which gain."]
    if worst > FAILED_ABOVE:
        raise CalibrationError(
            f"The readings fit no array: their powers do not follow the weights. {CAUSES}"
        )
    if worst > POOR_ABOVE:
        warnings.append(
            f"The readings disagree by {worst:.0%} of the reference's amplitude, so the "
            f"calibration is poor. {CAUSES}"
        )
    return responses, covariance, warnings


def _nulls(layout: Layout, responses: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """Return (NULLS, elements) weights at full gain, each of which cancels the reference."""
    tried, even = _random_weights(layout, HALF_SETTINGS, rng), layout.places % 2 == 0
    nulls, terms = tried[:NULLS].copy(), tried.conj() * responses
    for own in layout.members.T > 0:
        left = power(terms[:, own & even].sum(axis=1)[:, None] + terms[:, own & ~even].sum(axis=1))
        first, second = np.unravel_index(np.argpartition(left, NULLS, None)[:NULLS], left.shape)
        nulls[:, own] = np.where(even, tried[first], tried[second])[:, own]
    return nulls


def _gain_law(
    listen: Listen, layout: Layout, readings: Readings, responses: ComplexArray
) -> GainLaw:
    """Return the gain law, from the beat between the two halves of the strongest chain.

    One half sums to a. The other, b, is lowered to a response r and shifted by each quadrant q. The
    powers |a + q r b|^2, times conj(q), then add up to 4 conj(a) r b, whatever the noise is.
    """
    chain = (power(responses) @ layout.members).argmax()
    own = responses * layout.members[:, chain]
    moved = np.argsort(np.argsort(np.abs(own))) % 2 == 1  # Each half gets some strong elements.
    held, shifted = readings.factors @ (own * ~moved), readings.factors @ (own * moved)
    best = np.minimum(np.abs(held), np.abs(shifted)).argmax()
    points = {0.0: 0j}
    for level in np.setdiff1d(np.abs(layout.quantize(np.array(LAW_LEVELS))), [0, 1]):
        factors = readings.factors[best] * np.where(moved, level * QUADRANTS[:, None], 1)
        taken = Readings.take(listen, factors.conj())
        beat = taken.powers[:, chain] @ QUADRANTS.conj()
        response = beat / (len(QUADRANTS) * held[best].conj() * shifted[best])
        if len(points) == 1 and abs(response) > MAX_LOWEST_RESPONSE:
            raise CalibrationError(
                "The array does not follow its weights: a lower gain had no effect. If it has "
                "phase shifters only, set hybrid.gain_bits = 0."
            )
        if max(map(abs, points.values())) < abs(response) < 1:  # The law must rise.
            points[float(np.abs(taken.factors[:, moved]).mean())] = response
    return GainLaw(np.array([*points, 1.0]), np.array([*points.values(), 1]))


def _chains(
    readings: Readings, loud: ComplexArray, live: BoolArray, setup: Setup, circular: bool
) -> Calibration:
    """Return the calibration of the receive channels, from the samples of one loud reading."""
    setup = replace(setup.of_chains(), polarization=())  # One reading cannot judge the slant.
    if live.sum() > 1:
        chains = measure(loud, setup, Placement(splitter=True), circular=circular)
    else:
        chains = lone_chain(readings, loud, live, setup)
    offsets, sigma = readings.dc_offsets()
    uncertainty = {**chains.uncertainty, "dc_offset": sigma}
    return replace(chains, dc_offset=offsets, uncertainty=uncertainty)


def _linked(
    responses: ComplexArray,
    covariance: RealArray,
    factors: ComplexArray,
    chains: Calibration,
    layout: Layout,
) -> tuple[ComplexArray, RealArray]:
    """Return the responses and their covariance, with the chains in the ratios of one reading.

    factors: (elements,), those of the reading behind `chains`.
    """
    chain_of = list(layout.chain_of)
    sums = factors * responses @ layout.members
    inverse = ((sums != 0) / np.where(sums != 0, sums, 1))[chain_of]
    scales = chains.gain[chain_of] * inverse * sums[chains.live.argmax()]
    together = layout.members @ layout.members.T
    change = np.eye(layout.elements) - together * np.outer(responses * inverse, factors)
    slopes, linked = real_form(scales[:, None] * change), scales * responses
    ratio_variance = np.radians(np.nan_to_num(chains.uncertainty["phase_deg"]))[chain_of] ** 2
    of_ratios = real_form(together * np.outer(ratio_variance * linked, linked.conj()))
    return linked, slopes @ covariance @ slopes.T + of_ratios


def _settings(layout: Layout, arriving: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """Return the weights at which the reference's power is read."""
    if layout.codebook is not None:
        return trust.beams_to_read(layout.codebook, arriving)
    if layout.phase_bits < 2:
        raise CalibrationError(
            "An array with 1-bit phases cannot be calibrated through one chain: its powers are the "
            "same if every phase error changes sign. Check hybrid.phase_bits, or give its beams in "
            "hybrid.codebook."
        )
    count = max(READINGS_PER_ELEMENT * int(layout.places.max() + 1), MIN_READINGS)
    return _random_weights(layout, count, rng)


def _varies(powers: RealArray) -> BoolArray:
    return np.asarray(powers.std(axis=0) > MIN_CONTRAST * powers.mean(axis=0))


def measure_by_powers(
    listen: Listen,
    quiet: Listen | None,
    layout: Layout,
    setup: Setup,
    placement: Placement,
    circular: bool,
) -> Findings:
    """Return what the reference's powers show. The arguments are those of `measure_hybrid`."""
    listen, quiet = _Counted(listen), quiet and _Counted(quiet)
    rng, book = np.random.default_rng(0), layout.codebook
    arriving = Manifold.ideal(layout.elements).response(setup, placement)
    readings = Readings.take(listen, _settings(layout, arriving, rng))
    live, strength = _varies(readings.powers), readings.powers.std(axis=0)
    if book is not None:  # Beams that should all hear the reference alike need show no contrast.
        alike = ~_varies(trust.expected_powers(readings, layout, arriving))
        live, strength = live | alike, np.where(alike, readings.powers.mean(axis=0), strength)
    if not live.any():
        raise _why_no_contrast(readings, listen, quiet)
    live &= ~polarization.unreached(np.sqrt(strength) * live, setup.of_chains().polarization_masks)

    if book is None:
        responses, covariance, warnings = _retrieved(readings, layout, live, rng)
        nulls = _nulls(layout, responses, rng)
    else:
        responses = trust.scaled(readings, layout, arriving, 0 * readings.powers)
        responses *= layout.members @ live
        covariance, warnings = np.full((2 * layout.elements,) * 2, np.nan), [trust.TRUSTED]
        nulls = readings.factors[np.argsort(readings.powers @ live)[:NULLS]].conj()
    expected = trust.expected_powers(readings, layout, responses)
    as_set, loud = listen(
        readings.factors[(expected * readings.powers)[:, live].min(axis=1).argmax()].conj()
    )
    chains = _chains(readings, loud, live, setup, circular)
    if quiet is None:
        found = noise.noise_beside_reference(listen, layout, loud, nulls, responses)
    else:
        found = noise.terminated_noise(quiet, layout)
    if book is None:
        law = _gain_law(listen, layout, readings, responses)
    else:
        floors = power(readings.factors) * found.elements @ layout.members + found.chains
        law, responses = (
            GainLaw(),
            trust.scaled(readings, layout, arriving, floors) * (responses != 0),
        )
        warnings += trust.contradictions(readings, layout, book, responses, floors, placement)
    responses, covariance = _linked(responses, covariance, as_set.conj(), chains, layout)
    settings = listen.count + (quiet.count if quiet else 0)
    return Findings(
        chains,
        responses,
        covariance,
        found.elements,
        Analog(law, found.chains, settings, trusts_codebook=book is not None),
        (*warnings, *found.warnings),
        "reference" if quiet is None else "quiet",
    )
