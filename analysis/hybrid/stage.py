"""The analog stage: which weights it can take, and what it does with them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analysis.numerics import ComplexArray, IntArray, RealArray, power


@dataclass(frozen=True)
class Layout:
    """Each element is multiplied by the conjugate of its weight, and summed into its chain.

    chain_of: for each element. phase_bits: 2^bits even steps round the circle.
    gain_bits: 2^bits even steps of amplitude from 0 to 1; 0 means that it is fixed at 1.
    """

    chain_of: tuple[int, ...]
    phase_bits: int
    gain_bits: int

    @property
    def elements(self) -> int:
        return len(self.chain_of)

    @property
    def chains(self) -> int:
        return max(self.chain_of) + 1

    @cached_property
    def members(self) -> RealArray:
        """(elements, chains): 1 where the element feeds the chain."""
        return np.asarray(np.eye(self.chains)[list(self.chain_of)])

    @property
    def places(self) -> IntArray:
        """Each element's number within its subarray."""
        return np.asarray((self.members.cumsum(axis=0) * self.members).sum(axis=1) - 1, dtype=int)

    @property
    def phase_step(self) -> float:
        return float(2 * np.pi / 2**self.phase_bits)

    def quantize(self, weights: ComplexArray) -> ComplexArray:
        top = 2**self.gain_bits - 1
        amplitudes = np.rint(np.abs(weights).clip(max=1) * top) / top if top else 1.0
        steps = np.rint(np.angle(weights) / self.phase_step)
        return np.asarray(amplitudes * np.exp(1j * self.phase_step * steps))


@dataclass(frozen=True)
class GainLaw:
    """What a weight really does: `responses`, complex, at the rising amplitudes `levels`.

    phase_sign: -1 if the phase shifters turn the other way than they are told.
    """

    levels: RealArray = field(default_factory=lambda: np.array([0.0, 1.0]))
    responses: ComplexArray = field(default_factory=lambda: np.array([0j, 1]))
    phase_sign: int = 1

    def factors(self, weights: ComplexArray) -> ComplexArray:
        """What each element is multiplied by; ideally the weight's conjugate."""
        turns = np.exp(-1j * self.phase_sign * np.angle(weights))
        return np.asarray(np.interp(np.abs(weights), self.levels, self.responses) * turns)

    def weights_for(self, factors: ComplexArray) -> ComplexArray:
        amplitudes = np.interp(np.abs(factors), np.abs(self.responses), self.levels)
        own = np.angle(np.interp(amplitudes, self.levels, self.responses))
        return np.asarray(amplitudes * np.exp(-1j * self.phase_sign * (np.angle(factors) - own)))


@dataclass(frozen=True)
class AnalogStage:
    """A layout as calibrated. Weights may have leading axes, such as one for the dwells.

    gains: from an ideal element to its chain's output, at a weight of 1; 0 for a dead one.
    element_noise: what each element then adds there. chain_noise: what is left with all off.
    """

    layout: Layout
    gains: ComplexArray
    element_noise: RealArray
    chain_noise: RealArray
    law: GainLaw = field(default_factory=GainLaw)

    @property
    def input_noise(self) -> RealArray:
        """As at each ideal element; infinite for a dead one."""
        live = self.gains != 0
        return np.where(live, self.element_noise / np.where(live, power(self.gains), 1), np.inf)

    def matrix(self, weights: ComplexArray) -> ComplexArray:
        """W, (elements, chains), for signals at ideal elements."""
        effective = (self.gains * self.law.factors(weights)).conj()
        return np.asarray(effective[..., None] * self.layout.members)

    def noise(self, weights: ComplexArray) -> RealArray:
        """The noise power of each chain."""
        passed = power(self.law.factors(weights)) * self.element_noise
        return np.asarray(passed @ self.layout.members + self.chain_noise)

    def nearest(self, wanted: ComplexArray) -> ComplexArray:
        """The weights whose columns of W are most like the wanted combiner's parts, in shape."""
        live = self.gains != 0
        factors = live * wanted.conj() / np.where(live, self.gains, 1)
        peaks = (np.abs(factors)[..., None] * self.layout.members).max(axis=-2)
        scaled = factors / np.where(peaks > 0, peaks, 1)[..., list(self.layout.chain_of)]
        return self.layout.quantize(self.law.weights_for(scaled))
