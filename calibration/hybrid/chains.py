"""This module splits a hybrid array's calibration into its receive chains and its analog stage."""

from dataclasses import replace

import numpy as np

from analysis.hybrid.stage import AnalogStage, Layout
from analysis.numerics import ComplexArray, IntArray
from calibration.manifold import Manifold
from calibration.model import Calibration
from calibration.placement import Placement
from calibration.setup import Setup
from calibration.tracking import Check, Track

_BY_CHANNEL = ("delay_samples", "ripple", "image", "dc_offset", "mirrored", "noise_power", "snr_db")
#: An ideal chain's own noise is negligible beside an element's, but keeps a covariance regular.
IDEAL_CHAIN_NOISE = 1e-3
#: A measured chain has at least this share of an element's noise, for the same reason.
MIN_CHAIN_NOISE = 1e-6


def rearranged(calibration: Calibration, rows: IntArray, setup: Setup) -> Calibration:
    """Return a calibration for another setup, whose channels copy those `rows` of this one."""
    return replace(
        calibration,
        setup=setup,
        gain=calibration.gain[rows],
        status=tuple(calibration.status[row] for row in rows),
        uncertainty={name: sigma[rows] for name, sigma in calibration.uncertainty.items()},
        manifold=Manifold.ideal(setup.elements),
        analog=None,
        **{name: getattr(calibration, name)[rows] for name in _BY_CHANNEL},
    )


def of_chains(calibration: Calibration) -> Calibration:
    """Return the calibration that lines the receive channels up.

    A hybrid array's gains are left to its elements. A digital array's calibration is unchanged.
    """
    if calibration.analog is None:
        return calibration
    chain_of, setup = np.array(calibration.setup.chain_of), calibration.setup.of_chains()
    members = chain_of == np.arange(setup.elements)[:, None]
    rows = (members * (1 + calibration.live)).argmax(axis=1)
    chains = rearranged(calibration, rows, setup)
    return replace(chains, gain=chains.live.astype(complex))


def stage_of(calibration: Calibration | None, layout: Layout) -> AnalogStage:
    """Return the calibrated analog stage; with no calibration, an ideal one with unit noise."""
    if calibration is None or calibration.analog is None:
        ones = np.ones(layout.elements)
        return AnalogStage(
            layout, ones.astype(complex), ones, np.full(layout.chains, IDEAL_CHAIN_NOISE)
        )
    analog = calibration.analog
    # A dead chain gives no signal, so any noise will do.
    noise, floor = calibration.noise_power, analog.chain_noise_power
    floor = np.maximum(floor, MIN_CHAIN_NOISE * noise.max())
    return AnalogStage(layout, calibration.gain, noise, floor, analog.law)


def toward_reference(
    calibration: Calibration | None, layout: Layout, placement: Placement
) -> ComplexArray:
    """Return the (elements,) weights at which the reference is checked: a beam toward it."""
    if calibration is None:
        return np.ones(layout.elements, dtype=complex)
    arriving = calibration.manifold.response(calibration.setup, placement)
    matched = arriving * np.abs(calibration.gain)  # So that every element is at full gain.
    return stage_of(calibration, layout).nearest(matched)


class ChainTrack(Track):
    """A ChainTrack keeps a hybrid array's chains true. Its elements are taken not to drift.

    weights: those at which the checks are made.
    """

    def __init__(
        self, elements: Calibration, placement: Placement, layout: Layout, weights: ComplexArray
    ) -> None:
        super().__init__(of_chains(elements), Placement(splitter=True))
        self.elements = elements
        arriving = elements.manifold.response(elements.setup, placement)
        self._expected = stage_of(elements, layout).matrix(weights).conj().T @ arriving

    def add(self, check: Check) -> None:
        expected = np.where(self._expected == 0, np.inf, self._expected)
        super().add(replace(check, response=check.response / expected))
