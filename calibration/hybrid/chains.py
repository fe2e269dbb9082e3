"""The two levels of a hybrid array's calibration: its receive chains, and the stage before them."""

from dataclasses import replace

import numpy as np

from analysis.hybrid.stage import AnalogStage, Layout
from analysis.numerics import ComplexArray, IntArray
from calibration.manifold import Manifold, Placement, Setup
from calibration.model import Calibration
from calibration.tracking import Check, Track

_BY_CHANNEL = ("delay_samples", "ripple", "image", "dc_offset", "mirrored", "noise_power", "snr_db")


def rearranged(calibration: Calibration, rows: IntArray, setup: Setup) -> Calibration:
    """For another setup, each of whose channels is like that row of this one."""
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
    """What lines the receive channels up. A hybrid array's gains are left to its elements."""
    if calibration.analog is None:
        return calibration
    chain_of, setup = np.array(calibration.setup.chain_of), calibration.setup.of_chains()
    members = chain_of == np.arange(setup.elements)[:, None]
    rows = (members * (1 + calibration.live)).argmax(axis=1)
    chains = rearranged(calibration, rows, setup)
    return replace(chains, gain=chains.live.astype(complex))


def stage_of(calibration: Calibration | None, layout: Layout) -> AnalogStage:
    """With no calibration it is ideal, and its elements have unit noise."""
    if calibration is None or calibration.analog is None:
        ones = np.ones(layout.elements)
        return AnalogStage(layout, ones.astype(complex), ones, np.full(layout.chains, 1e-3))
    analog = calibration.analog
    # A dead chain gives no signal, so any noise will do.
    noise, floor = calibration.noise_power, analog.chain_noise_power
    floor = np.maximum(floor, 1e-6 * noise.max())
    return AnalogStage(layout, calibration.gain, noise, floor, analog.law)


def toward_reference(
    calibration: Calibration | None, layout: Layout, placement: Placement
) -> ComplexArray:
    """The weights at which the reference is checked."""
    if calibration is None:
        return np.ones(layout.elements, dtype=complex)
    arriving = calibration.manifold.response(calibration.setup, placement)
    matched = arriving * np.abs(calibration.gain)  # So that every element is at full gain.
    return stage_of(calibration, layout).nearest(matched)


class ChainTrack(Track):
    """Keeps a hybrid array's chains true. Its elements are taken not to drift apart.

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
