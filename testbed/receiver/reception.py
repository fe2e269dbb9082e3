"""One frame as the receiver has it. Arrays differ in what they observe, and in what they load."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from analysis.estimators.interface import Estimate, Slot
from analysis.hybrid.weights import HybridWeights
from analysis.numerics import ComplexArray, RealArray
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.decoding import Decoding


@dataclass(frozen=True)
class Combiners:
    """weights: (blocks, elements), for calibrated samples. The output is weights^H y.

    predicted_sinrs: (blocks,), what the receiver expects if its estimates are right.
    hybrid_weights: the two stages into which a hybrid array's weights are split.
    """

    weights: ComplexArray
    predicted_sinrs: RealArray
    hybrid_weights: HybridWeights | None = None


@dataclass(frozen=True)
class Outcome:
    """What the combiners reached in each block. measured: False if that is only predicted.

    decoding: for a waveform that carries bits.
    """

    combiners: Combiners
    sinrs: RealArray
    measured: bool = True
    decoding: Decoding | None = None


@dataclass(frozen=True)
class Truth:
    """What only the emulator knows. It feeds the estimators told the angles, the MSE and the bound.

    covariances: (blocks, elements, elements). user_channels: (blocks, elements).
    """

    covariances: ComplexArray
    user_channels: ComplexArray
    phase_shifts: RealArray


class Reception(ABC):
    """time_s: since the capture began."""

    time_s: float

    @abstractmethod
    def slot(self, options: AnalysisConfig) -> Slot:
        """All that the estimators are given."""

    @abstractmethod
    def combiners(self, estimates: Sequence[Estimate]) -> Combiners: ...

    @abstractmethod
    def outcome(
        self, estimator: str | None, estimates: Sequence[Estimate], combiners: Combiners
    ) -> Outcome:
        """What the combiners reach.

        estimator: whose they are. None asks only for the SINRs that they would reach, so no bits
            are decoded, and no weights count as loaded.
        """

    @abstractmethod
    def beam_powers(self, slot: Slot, block: int, estimate: Estimate) -> RealArray:
        """Over the noise, at each of the estimate's phase shifts."""

    @abstractmethod
    def interference(self, best: Estimate | None) -> tuple[ComplexArray, int] | None:
        """The elements' covariance as well as it is known, and the snapshots that it is worth.

        best: that of an estimator that uses the array, if one has run.
        """

    @abstractmethod
    def scene(self, interference: tuple[ComplexArray, int] | None) -> tuple[RealArray, ...] | None:
        """The frame's `describe_scene`, or None if frames are known to have nothing in common.

        interference: as the method of that name gave it.
        """

    @abstractmethod
    def rot(self) -> float | None:
        """The interference power over the noise power, in the mean over the live elements.

        It comes from samples that are free of the user, and may fall below 0 by chance.
        """

    @property
    @abstractmethod
    def truth(self) -> Truth | None: ...

    @abstractmethod
    def square_errors(self, truth: Truth, estimates: Sequence[Estimate]) -> RealArray:
        """Each block's MSE, in units of the noise power squared."""

    @abstractmethod
    def best_sinrs(self, truth: Truth) -> RealArray:
        """Each block's SINR with perfect knowledge."""
