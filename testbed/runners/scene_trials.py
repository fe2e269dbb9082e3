"""This module runs a sweep's trials, which put scenes in place of frames through the receiver."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.array.response_table import UnplacedArray
from analysis.combiner import sinr
from analysis.estimators import with_baselines
from analysis.estimators.interface import Estimator
from analysis.options import EstimatorOptions, values_of
from analysis.simulation.montecarlo import Experiment, Trial
from testbed.config.sweep import SweepSettings
from testbed.config.tables import AnalysisConfig
from testbed.feedback import Progress
from testbed.receiver.digital import DigitalReception
from testbed.receiver.receiver import FrameScore, Receiver
from testbed.receiver.reception import Truth
from testbed.results.sweep_point import PointTally
from testbed.runners.batches import Runner
from testbed.runners.sweep_folder import SweepFolder
from testbed.waveforms.base import Blocks, TrialLink
from testbed.waveforms.lookup import trial_link

TRIALS_PER_JOB = 10


def _ideal_blocks(trial: Trial) -> Blocks:
    """Return blocks with a known user's channel, whose SINR follows from the true covariance."""
    return Blocks(
        trial.snapshots,
        trial.user_channels,
        lambda block, weights: sinr(weights, trial.user_channels[block], trial.covariances[block]),
        interference=np.empty(0),
        independent_samples=0,
    )


def reception_of(
    experiment: Experiment, trial: Trial, blocks: Blocks | None = None
) -> DigitalReception:
    """Return a trial as the receiver takes it. Without `blocks`, the trial is ideal."""
    truth = Truth(trial.covariances, trial.user_channels, trial.phase_shifts)
    blocks = blocks or _ideal_blocks(trial)
    array = experiment.model.array
    manifold = array.table.responses if isinstance(array, UnplacedArray) else None
    noise_power = np.full(array.elements, experiment.told)
    return DigitalReception(blocks, array, noise_power, lambda: truth, manifold=manifold)


@dataclass(frozen=True)
class TrialsJob:
    """A job runs some trials of one point. Its `link` sends the frames, unless they are ideal."""

    experiment: Experiment
    receiver: Receiver
    seed: int
    trials: range
    link: TrialLink | None = None

    def run(self) -> list[tuple[FrameScore, dict[str, float]]]:
        """Return each trial's scores, and what theory says of it."""
        results = []
        for number in self.trials:
            trial = self.experiment.trial(self.seed, number)
            receiver = replace(self.receiver, memories={})  # The trials have nothing in common.
            rng = np.random.default_rng([self.seed, number, 1])
            blocks = self.link.blocks(trial, receiver.options, rng) if self.link else None
            score = receiver.receive(reception_of(self.experiment, trial, blocks), number)
            results.append((score.insisting(), trial.theory))
        return results


def run_points(
    settings: SweepSettings,
    named: Collection[Estimator],
    points: Sequence[tuple[float, int]],
    folder: SweepFolder,
    runner: Runner,
    progress: Progress,
) -> None:
    """Run the trials of each point, and store the point in the folder as soon as it is done.

    points: each one's ROT in dB, and its T.
    """
    trials, link = range(settings.trials), trial_link(settings)
    options = values_of(settings, EstimatorOptions) | {"paths": settings.path_count}
    estimators = with_baselines(named, settings.geometry, False, settings.block_count)
    jobs = (
        TrialsJob(
            settings.experiment(rot_db, count),
            Receiver(estimators, AnalysisConfig.of(snapshots=count, **options)),
            settings.seed,
            trials[start : start + TRIALS_PER_JOB],
            link,
        )
        for rot_db, count in points
        for start in trials[::TRIALS_PER_JOB]
    )
    total, done = len(points) * len(trials), 0
    for job, results in runner.run(jobs, total // TRIALS_PER_JOB):
        if job.trials.start == 0:
            tally = PointTally(job.experiment, estimators)
        for result in results:
            tally.add(*result)
        if job.trials.stop == len(trials):
            folder.store(tally.to_json(settings))
        done += len(results)
        progress("Trials", done, total)
