"""One trial through every estimator: estimate, combine, and measure."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from analysis.angles.gec_tracker import GecTracker
from analysis.angles.path_count import count_paths
from analysis.angles.search import Search
from analysis.arrays import ComplexArray, RealArray
from analysis.combiner import combine
from analysis.covariance.auto import Memory
from analysis.estimators import ANGLE_FINDERS, Finder, estimate, estimate_whitened
from analysis.geometry import PlacedArray
from analysis.hybrid.loading import Loading
from analysis.observation import Observation
from analysis.theory import mean_square_error
from testbed.config.schema import AnalysisConfig
from testbed.scoring.trial import Trial


@dataclass(frozen=True)
class Score:
    """weights: for calibrated samples. mse: in units of the noise power squared.

    beam_powers: over the noise, at each of the phase shifts.
    loading: a hybrid array's two stages. measured: False if `sinr` is only predicted.
    """

    weights: ComplexArray
    predicted_sinr: float
    sinr: float
    seconds: float
    converged: bool
    phase_shifts: RealArray
    beam_powers: RealArray
    mse: float | None
    loading: Loading | None = None
    measured: bool = True


@dataclass(frozen=True)
class TrialScores:
    """best_sinr: with perfect knowledge, where there is truth. paths: as given or estimated."""

    scores: Mapping[str, Score]
    best_sinr: float | None
    paths: int


@cache
def warm_up(estimators: tuple[str, ...], solver: str) -> None:
    """Load the libraries and the compiled code, so that no estimate is charged for that."""
    snapshots = 9 * np.exp(1j * np.arange(8)).reshape(4, 2)
    for name in set(estimators) - {"pbce-id"}:
        estimate(snapshots, name, noise_power=1.0, solver=solver)


@dataclass(frozen=True)
class Scorer:
    """noise_power: of each calibrated channel; infinite for a dead one."""

    estimators: tuple[str, ...]
    settings: AnalysisConfig
    noise_power: RealArray
    placed: PlacedArray | None = None
    finders: Mapping[str, Finder] = field(default_factory=dict)
    memory: Memory | None = None

    @classmethod
    def remembering(
        cls,
        estimators: tuple[str, ...],
        settings: AnalysisConfig,
        noise_power: RealArray,
        placed: PlacedArray | None,
    ) -> "Scorer":
        """For trials in order: with forgetting set, GEC and auto carry on what they learn."""
        finders = {"pbce-gec": GecTracker(settings.forgetting)} if settings.forgetting else {}
        return cls(estimators, settings, noise_power, placed, finders, Memory(settings.forgetting))

    def observe(self, trial: Trial, snapshots: int) -> Observation:
        return Observation.whiten(trial.snapshots[:, :snapshots], self.noise_power, self.placed)

    def score(self, trial: Trial, snapshots: int) -> TrialScores:
        settings, truth = self.settings, trial.truth
        warm_up(self.estimators, settings.solver)
        whitening = 1 / np.sqrt(self.noise_power)
        live = np.ix_(whitening > 0, whitening > 0)
        exact = truth.covariance * np.outer(whitening, whitening) if truth else None

        observation = self.observe(trial, snapshots)
        began, paths = time.perf_counter(), settings.paths or 0
        if not paths and not ANGLE_FINDERS.keys().isdisjoint(self.estimators):
            paths = count_paths(observation)
        counting = time.perf_counter() - began  # Done once, and charged to each that needs it.
        search = Search(paths, settings.eta, settings.solver)

        scores = {}
        for name in self.estimators:
            given = truth.phase_shifts if truth and name == "pbce-id" else None
            began = time.perf_counter()
            fit = estimate_whitened(
                observation,
                name,
                search,
                settings.regularize,
                given,
                self.finders.get(name),
                self.memory,
            )
            seconds = time.perf_counter() - began + counting * (name in ANGLE_FINDERS)
            combiner = combine(fit.covariance, whitening * trial.user_channel)
            weights = whitening * combiner.weights
            scores[name] = Score(
                weights=weights,
                predicted_sinr=combiner.predicted_sinr,
                sinr=trial.achieved_sinr(weights),
                seconds=seconds,
                converged=fit.converged,
                phase_shifts=fit.phase_shifts,
                beam_powers=observation.beam_powers(fit.phase_shifts),
                mse=None if exact is None else mean_square_error(fit.covariance[live], exact[live]),
            )
        if truth is None or exact is None:
            return TrialScores(scores, None, paths)
        best = combine(exact, whitening * truth.user_channel).predicted_sinr
        return TrialScores(scores, best, paths)
