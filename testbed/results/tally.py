"""This module adds up the scores, in memory that does not grow with the number of frames."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.array.geometry import Geometry
from analysis.arrivals.histogram import AngleHistogram
from analysis.arrivals.spectrum import Spectrum
from analysis.arrivals.survey import Arrivals, ArrivalSurvey
from analysis.estimators.interface import Estimator
from analysis.numerics import RealArray, decibels
from analysis.performance.intervals import Interval, Mean
from analysis.performance.scenes import Scenes, SceneSurvey
from analysis.throughput import BestThroughput, LinkAdaptation, ThroughputTally, rate
from testbed.receiver.receiver import EstimatorScore, FrameScore
from testbed.results.goodput import FindingsTally, GoodputTally
from testbed.results.rot import rot_db

#: The data cannot show less than about this, so lower figures count as this in the mean.
SINR_FLOOR_DB = -25.0
#: The lower edges of the bins of the SINR histogram.
SINR_EDGES_DB = np.arange(SINR_FLOOR_DB, 100.0, 0.25)


class SinrTally:
    """A SinrTally keeps the mean rate, the mean level in dB and the histogram of SINRs."""

    def __init__(self) -> None:
        self.rate, self.level_db = Mean(), Mean()
        self.histogram = np.zeros(len(SINR_EDGES_DB), dtype=int)

    def add(self, sinrs: RealArray) -> None:
        """Count one frame's SINRs, which are power ratios of shape (blocks,)."""
        levels = np.maximum(decibels(sinrs), SINR_FLOOR_DB)
        np.add.at(self.histogram, SINR_EDGES_DB.searchsorted(levels, side="right") - 1, 1)
        self.rate.add(rate(sinrs))
        self.level_db.add(levels)


class EstimatorTally:
    """An EstimatorTally keeps one estimator's totals.

    tuned: its throughput with the back-off tuned on other frames.
    causal: the same with the back-off adapted live; None if there is no `outage_target`.
    tuning: the one that was chosen for the last frame, if it has several.
    """

    def __init__(self, estimator: Estimator, elements: int, outage_target: float | None) -> None:
        self.estimator, self.sinr, self.square_error = estimator, SinrTally(), Mean()
        self.tuned, self.angles = ThroughputTally(), AngleHistogram(elements)
        self.causal = None if outage_target is None else LinkAdaptation(outage_target)
        self.goodput = GoodputTally()
        self.seconds, self.unconverged, self._measured = 0.0, 0, set[bool]()
        self._tunings: dict[int, BestThroughput] = defaultdict(BestThroughput)
        self.tuning: float | str | None = None

    @property
    def estimates(self) -> int:
        """Return how many blocks have been scored."""
        return int(self.sinr.rate.count)

    @property
    def basis(self) -> str:
        """Return "measured", "predicted" or "partly predicted", for the SINRs so far."""
        if len(self._measured) > 1:
            return "partly predicted"
        return "predicted" if False in self._measured else "measured"

    def leader(self, score: EstimatorScore) -> EstimatorScore:
        """Return the score of the tuning that had delivered most before this frame.

        The frame is then counted for every tuning.
        """
        if not score.tunings:
            return score
        best = max(range(len(score.tunings)), key=lambda index: self._tunings[index].total())
        for index, one in enumerate(score.tunings):
            predicted, achieved = one.outcome.combiners.predicted_sinrs, one.outcome.sinrs
            self._tunings[index].add_frame(rate(predicted), rate(achieved))
        self.tuning = score.tunings[best].tuning
        return score.tunings[best]

    def add(self, score: EstimatorScore) -> RealArray:
        """Count one frame, and return the rates that a live link would have chosen."""
        outcome = score.outcome
        rates = rate(outcome.combiners.predicted_sinrs), rate(outcome.sinrs)
        self.sinr.add(outcome.sinrs)
        self.tuned.add_frame(*rates)
        if outcome.decoding is not None:
            self.goodput.add(outcome.decoding)
        if score.square_errors is not None:
            self.square_error.add(score.square_errors)
        if score.beam_powers:
            for found in zip(score.phase_shifts, score.beam_powers, strict=True):
                self.angles.add(*found)
        self.seconds += score.seconds
        self.unconverged += score.unconverged
        self._measured.add(outcome.measured)
        return self.causal.send_frame(*rates) if self.causal else np.empty(0)


class Tally:
    """A Tally keeps every estimator's totals, the bound's, and the survey of the arrivals.

    Live, the estimators report apart, and some skip frames. So a frame may be added once for each
    group of them, and what belongs to the frame itself is taken from the first group to report.

    outage_target: of the causal link adaptation, which only a live run has.
    frames: also counts each window of a recording. failures: by estimator.
    """

    def __init__(
        self,
        estimators: Sequence[Estimator],
        array: Geometry,
        noise_power: RealArray,
        outage_target: float | None = None,
        spectra: Sequence[Spectrum] = (),
    ) -> None:
        self.array, self.bound = array, SinrTally()
        self._survey = ArrivalSurvey(array, noise_power, spectra)
        self.estimators = {
            one.name: EstimatorTally(one, array.elements, outage_target) for one in estimators
        }
        self.frames = self.blocks = self.paths = 0
        self._rot = Mean()
        self._scene_survey, self._scenes, self._scenes_at = SceneSurvey(), Scenes.apart(0), 0
        self._arrivals, self._surveyed = Arrivals((), True, ""), 0
        self.failures: Counter[str] = Counter()

    def tuned(self, score: FrameScore) -> FrameScore:
        """Return the score with one tuning chosen for each estimator.

        `add` does this too, if it has not been done.
        """
        chosen = {name: self.estimators[name].leader(one) for name, one in score.estimators.items()}
        return replace(score, estimators=chosen)

    def add(self, score: FrameScore, again: bool = False) -> dict[str, RealArray]:
        """Count one frame, and return each estimator's causal rates in bit/s/Hz.

        again: the frame has been counted before, for other estimators.
        """
        if not again:
            if score.interference is not None:  # Before it is counted, for `arrivals`.
                self._survey.add(*score.interference)
            self.frames, self.blocks = self.frames + 1, self.blocks + score.blocks
            self.paths += score.paths
            if score.rot is not None:
                self._rot.add(np.array([score.rot]))
            if score.scene is not None:
                self._scene_survey.add(score.scene)
            if score.best_sinrs is not None:
                self.bound.add(score.best_sinrs)
        self.failures.update(score.failures.keys())
        return {
            name: self.estimators[name].add(one)
            for name, one in self.tuned(score).estimators.items()
        }

    def scenes(self, roughly: bool = False) -> Scenes:
        """Return how the scene changes from frame to frame.

        roughly: save time by reusing the last answer until the frames have doubled.
        """
        if self.frames > self._scenes_at * (2 if roughly else 1):
            self._scenes_at = self.frames
            self._scenes = self._scene_survey.result() or Scenes.apart(self.frames)
        return self._scenes

    def rot_db(
        self, noise_source: str, roughly: bool = False
    ) -> tuple[float | None, Interval | None]:
        """Return the ROT over all the frames and its 95% interval, in dB."""
        return rot_db(self._rot, self.scenes(roughly).independent, noise_source)

    def arrivals(self, roughly: bool = False) -> Arrivals:
        """Return the directions of arrival. It may be called while another thread adds frames.

        roughly: save time by reusing the last survey until the frames have doubled.
        """
        if self.frames > self._surveyed * (2 if roughly else 1):
            self._surveyed, self._arrivals = self.frames, self._survey.result()
        return self._arrivals

    @property
    def scored(self) -> dict[str, EstimatorTally]:
        """Return the totals of the estimators that have made an estimate."""
        return {name: one for name, one in self.estimators.items() if one.estimates}

    @property
    def findings(self) -> FindingsTally:
        """Return what the slots showed of themselves, from the estimator that skipped fewest."""
        each = (one.goodput.findings for one in self.estimators.values())
        return max(each, key=lambda one: one.slots, default=FindingsTally())

    @property
    def has_truth(self) -> bool:
        """Tell whether the true covariance and channel were known in every block."""
        return self.bound.rate.count == self.blocks
