"""This module says what the receiver may ask of one frame, from a digital or a hybrid array."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from analysis.estimators.slot import Estimate, Slot
from analysis.hybrid.weights import HybridWeights
from analysis.numerics import ComplexArray, RealArray
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.decoding import Decoding


@dataclass(frozen=True)
class Combiners:
    """These are the weights that one estimator's estimates give. The output is weights^H y.

    weights: (blocks, elements), for calibrated samples.
    predicted_sinrs: (blocks,), what the receiver expects if its estimates are right.
    hybrid_weights: the two stages into which a hybrid array's weights are split.
    """

    weights: ComplexArray
    predicted_sinrs: RealArray
    hybrid_weights: HybridWeights | None = None


@dataclass(frozen=True)
class Outcome:
    """An Outcome is what the combiners reached in each block.

    sinrs: (blocks,), as ratios. measured: False if they are only predicted.
    decoding: for a waveform that carries bits.
    """

    combiners: Combiners
    sinrs: RealArray
    measured: bool = True
    decoding: Decoding | None = None


@dataclass(frozen=True)
class Truth:
    """A Truth is what only the emulator knows: it gives the true angles, the MSE and the bound.

    covariances: (blocks, elements, elements). user_channels: (blocks, elements).
    """

    covariances: ComplexArray
    user_channels: ComplexArray
    phase_shifts: RealArray


class Reception(ABC):
    """A Reception is one frame as the receiver has it, whatever the kind of array.

    time_s: since the capture began.
    """

    time_s: float

    @abstractmethod
    def slot(self, options: AnalysisConfig) -> Slot:
        """Return all that the estimators are given."""

    @abstractmethod
    def combiners(self, estimates: Sequence[Estimate]) -> Combiners:
        """Return the weights for those estimates, one for each block."""

    def swept(self, slot: Slot) -> Combiners:
        """Return the best beam of a sweep with as many dwells as the slot, on a hybrid array."""
        raise NotImplementedError

    @abstractmethod
    def outcome(
        self, estimator: str | None, estimates: Sequence[Estimate], combiners: Combiners
    ) -> Outcome:
        """Return what the combiners reach.

        estimator: whose they are. None asks only for the SINRs that they would reach, so no bits
            are decoded, and no weights count as set.
        """

    @abstractmethod
    def beam_powers(self, slot: Slot, block: int, estimate: Estimate) -> RealArray:
        """Return the power over the noise at each of the estimate's phase shifts."""

    @abstractmethod
    def interference(self, best: Estimate | None) -> tuple[ComplexArray, int] | None:
        """Return the elements' covariance as well as it is known, and the snapshots it is worth.

        best: that of an estimator that uses the array, if one has run.
        """

    @abstractmethod
    def scene(self, interference: tuple[ComplexArray, int] | None) -> tuple[RealArray, ...] | None:
        """Return the frame's `describe_scene`, or None if frames have nothing in common.

        interference: as the method of that name gave it.
        """

    @abstractmethod
    def rot(self) -> float | None:
        """Return the interference power over the noise power, averaged over the live elements.

        It comes from samples that are free of the user, and may fall below 0 by chance.
        """

    @property
    @abstractmethod
    def truth(self) -> Truth | None:
        """Return the emulator's truth in the estimates' units, or None for real samples."""

    @abstractmethod
    def square_errors(self, truth: Truth, estimates: Sequence[Estimate]) -> RealArray:
        """Return each block's MSE, in units of the noise power squared."""

    @abstractmethod
    def best_sinrs(self, truth: Truth) -> RealArray:
        """Return each block's SINR with perfect knowledge."""
