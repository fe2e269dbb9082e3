"""This module models the analog stage: which weights it can take, and what it does with them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analysis.hybrid.codebook import Codebook
from analysis.numerics import ComplexArray, IntArray, RealArray, power


@dataclass(frozen=True)
class Layout:
    """A Layout says how elements are wired to chains, and how finely their weights can be set.

    Each element is multiplied by the conjugate of its weight, and summed into its chain.

    chain_of: the chain of each element.
    phase_bits: there are 2^bits even steps round the circle.
    gain_bits: there are 2^bits even steps of amplitude from 0 to 1; 0 means that it is fixed at 1.
    codebook: the only weights that can be set, whatever those steps are; None if any can.
    """

    chain_of: tuple[int, ...]
    phase_bits: int
    gain_bits: int
    codebook: Codebook | None = None

    @property
    def elements(self) -> int:
        return len(self.chain_of)

    @property
    def chains(self) -> int:
        return max(self.chain_of) + 1

    @cached_property
    def members(self) -> RealArray:
        """Return an (elements, chains) matrix that is 1 where the element feeds the chain."""
        return np.asarray(np.eye(self.chains)[list(self.chain_of)])

    @property
    def places(self) -> IntArray:
        """Return each element's number within its subarray."""
        return np.asarray((self.members.cumsum(axis=0) * self.members).sum(axis=1) - 1, dtype=int)

    @property
    def phase_step(self) -> float:
        """Return the phase shifters' step, in radians."""
        return float(2 * np.pi / 2**self.phase_bits)

    def quantize(self, weights: ComplexArray) -> ComplexArray:
        """Return the nearest weights that can be set. Amplitudes above 1 are clipped."""
        if self.codebook is not None:
            return np.asarray(self.codebook.weights[self.codebook.nearest(weights)])
        top = 2**self.gain_bits - 1
        amplitudes = np.rint(np.abs(weights).clip(max=1) * top) / top if top else 1.0
        steps = np.rint(np.angle(weights) / self.phase_step)
        return np.asarray(amplitudes * np.exp(1j * self.phase_step * steps))


@dataclass(frozen=True)
class GainLaw:
    """A GainLaw says what a weight really does to its element's signal.

    levels: rising amplitudes that a weight can be set to.
    responses: the complex gain at each of them.
    phase_sign: -1 if the phase shifters turn the other way than they are told.
    """

    levels: RealArray = field(default_factory=lambda: np.array([0.0, 1.0]))
    responses: ComplexArray = field(default_factory=lambda: np.array([0j, 1]))
    phase_sign: int = 1

    def factors(self, weights: ComplexArray) -> ComplexArray:
        """Return what each element is multiplied by, which ideally is the weight's conjugate."""
        phasors = np.exp(-1j * self.phase_sign * np.angle(weights))
        return np.asarray(np.interp(np.abs(weights), self.levels, self.responses) * phasors)

    def weights_for(self, factors: ComplexArray) -> ComplexArray:
        """Return the weights, not yet quantized, that give these `factors`."""
        amplitudes = np.interp(np.abs(factors), np.abs(self.responses), self.levels)
        own = np.angle(np.interp(amplitudes, self.levels, self.responses))
        return np.asarray(amplitudes * np.exp(-1j * self.phase_sign * (np.angle(factors) - own)))


@dataclass(frozen=True)
class AnalogStage:
    """An AnalogStage is a layout with its calibrated gains and noise.

    Its methods take (..., elements) weights, with any leading axes, such as one for the dwells.

    gains: (elements,), from an ideal element to its chain's output at a weight of 1; 0 if dead.
    element_noise: (elements,), the noise power that each element then adds there.
    chain_noise: (chains,), the noise power that is left with every element off.
    """

    layout: Layout
    gains: ComplexArray
    element_noise: RealArray
    chain_noise: RealArray
    law: GainLaw = field(default_factory=GainLaw)

    @property
    def input_noise(self) -> RealArray:
        """Return each element's noise power referred to its input; infinite for a dead one."""
        live = self.gains != 0
        return np.where(live, self.element_noise / np.where(live, power(self.gains), 1), np.inf)

    def matrix(self, weights: ComplexArray) -> ComplexArray:
        """Return W, (..., elements, chains), so that signals n at ideal elements give W^H n."""
        effective = (self.gains * self.law.factors(weights)).conj()
        return np.asarray(effective[..., None] * self.layout.members)

    def noise(self, weights: ComplexArray) -> RealArray:
        """Return the noise power of each chain at these weights."""
        passed = power(self.law.factors(weights)) * self.element_noise
        return np.asarray(passed @ self.layout.members + self.chain_noise)

    def nearest(self, wanted: ComplexArray) -> ComplexArray:
        """Return the quantized weights that best match each chain's part of a wanted combiner.

        Only the shape is matched: each chain's strongest element is set to full gain.
        """
        live = self.gains != 0
        factors = live * wanted.conj() / np.where(live, self.gains, 1)
        peaks = (np.abs(factors)[..., None] * self.layout.members).max(axis=-2)
        scaled = factors / np.where(peaks > 0, peaks, 1)[..., list(self.layout.chain_of)]
        return self.layout.quantize(self.law.weights_for(scaled))
