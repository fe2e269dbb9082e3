"""This module receives a digital array's frame, which has snapshots of every element."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.array.geometry import Geometry, PlacedArray
from analysis.combiner import combine, combine_with_samples, precision
from analysis.dsp.observation import Observation
from analysis.estimators.slot import Estimate, Slot
from analysis.numerics import ComplexArray, RealArray, power, sample_covariance
from analysis.options import SequenceOptions, values_of
from analysis.performance.scenes import describe_scene
from analysis.performance.theory import mean_square_error
from testbed.config.tables import AnalysisConfig
from testbed.receiver.reception import Combiners, Outcome, Reception, Truth
from testbed.waveforms.base import Blocks


@dataclass(frozen=True)
class DigitalReception(Reception):
    """A DigitalReception is one frame, or one window of a recording, from a digital array.

    noise_power: (elements,), after calibration.
    find_truth: is called only if the truth is needed.
    manifold: the measured responses, (elements, directions), if there are any.
    """

    blocks: Blocks
    array: Geometry
    noise_power: RealArray
    find_truth: Callable[[], Truth | None]
    time_s: float = 0.0
    manifold: ComplexArray | None = None

    @cached_property
    def _whitening(self) -> RealArray:
        """Return 1 / sqrt(noise power), (elements,), which is 0 for a dead element."""
        return np.asarray(1 / np.sqrt(self.noise_power))

    def slot(self, options: AnalysisConfig) -> Slot:
        placed = self.array if isinstance(self.array, PlacedArray) else None
        seen = self.blocks.snapshots[:, :, : options.snapshots]
        first = Observation.whiten(seen[0], self.noise_power, placed)
        blocks = [replace(first, snapshots=one * self._whitening[:, None]) for one in seen]
        given = values_of(options, SequenceOptions)
        return Slot(self.array, tuple(blocks), manifold=self.manifold, **given)

    def combiners(self, estimates: Sequence[Estimate]) -> Combiners:
        made = [
            combine(one.covariance, channel)
            if one.snapshots is None
            else combine_with_samples(one.snapshots, channel)
            for one, channel in zip(
                estimates, self._whitening * self.blocks.user_channels, strict=True
            )
        ]
        weights = self._whitening * np.array([one.weights for one in made])
        return Combiners(weights, np.array([one.predicted_sinr for one in made]))

    def outcome(
        self, estimator: str | None, estimates: Sequence[Estimate], combiners: Combiners
    ) -> Outcome:
        sinrs = [
            self.blocks.sinr(block, weights) for block, weights in enumerate(combiners.weights)
        ]
        if self.blocks.decode is None or estimator is None:
            return Outcome(combiners, np.array(sinrs))
        precisions = np.array([precision(one.covariance, one.snapshots) for one in estimates])
        decoding = self.blocks.decode(precisions * np.outer(self._whitening, self._whitening))
        return Outcome(combiners, np.array(sinrs), decoding=decoding)

    def beam_powers(self, slot: Slot, block: int, estimate: Estimate) -> RealArray:
        return slot.blocks[block].beam_powers(estimate.phase_shifts)

    def interference(self, best: Estimate | None) -> tuple[ComplexArray, int] | None:
        samples, count = self.blocks.interference, self.blocks.independent_samples
        return (sample_covariance(samples.astype(complex)), count) if count else None

    def scene(self, interference: tuple[ComplexArray, int] | None) -> tuple[RealArray, ...] | None:
        if interference is None:
            return None
        (covariance, count), whitening = interference, self._whitening
        whitened = covariance * np.outer(whitening, whitening)
        return describe_scene(whitened, count, self.blocks.user_channels * whitening)

    def rot(self) -> float | None:
        samples, live = self.blocks.interference, np.isfinite(self.noise_power)
        if not samples.size:
            return None
        heard = power(samples[live]).mean(axis=1, dtype=float)
        return float((heard / self.noise_power[live]).mean() - 1)

    @cached_property
    def truth(self) -> Truth | None:
        """Return the emulator's truth, whitened as the estimates are."""
        truth, whitening = self.find_truth(), self._whitening
        return truth and Truth(
            truth.covariances * np.outer(whitening, whitening),
            truth.user_channels * whitening,
            truth.phase_shifts,
        )

    def square_errors(self, truth: Truth, estimates: Sequence[Estimate]) -> RealArray:
        live = np.ix_(self._whitening > 0, self._whitening > 0)
        pairs = zip(estimates, truth.covariances, strict=True)
        return np.array([mean_square_error(a.covariance[live], b[live]) for a, b in pairs])

    def best_sinrs(self, truth: Truth) -> RealArray:
        best = map(combine, truth.covariances, truth.user_channels)
        return np.array([one.predicted_sinr for one in best])
