"""This module runs a sweep's trials, which put scenes in place of frames through the receiver."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.array.response_table import UnplacedArray
from analysis.combiner import sinr
from analysis.estimators import with_baselines
from analysis.estimators.interface import Estimator
from analysis.options import EstimatorOptions, values_of
from analysis.simulation.montecarlo import Experiment, Trial
from testbed.config.tables import AnalysisConfig
from testbed.feedback import Progress
from testbed.receiver.digital import DigitalReception
from testbed.receiver.receiver import FrameScore, Receiver
from testbed.receiver.reception import Truth
from testbed.results.sweep_point import PointTally
from testbed.runners.batches import Runner
from testbed.runners.sweep_folder import SweepFolder
from testbed.runners.sweep_plan import Point, SweepPlan
from testbed.runners.witness import WITNESSED, Witness, witness_of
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

    def receptions(self) -> Iterator[tuple[Trial, DigitalReception]]:
        """Yield each trial, with what the receiver has of it."""
        for number in self.trials:
            trial = self.experiment.trial(self.seed, number)
            rng = np.random.default_rng([self.seed, number, 1])
            blocks = self.link.blocks(trial, self.receiver.options, rng) if self.link else None
            yield trial, reception_of(self.experiment, trial, blocks)

    def run(self) -> list[tuple[FrameScore, dict[str, float]]]:
        """Return each trial's scores, and what theory says of it."""
        results = []
        for number, (trial, reception) in zip(self.trials, self.receptions(), strict=True):
            receiver = replace(self.receiver, memories={})  # The trials have nothing in common.
            results.append((receiver.receive(reception, number).insisting(), trial.theory))
        return results


def job_at(point: Point, named: Collection[Estimator]) -> TrialsJob:
    """Return the job that runs all the trials of one point."""
    settings = point.settings
    options = values_of(settings, EstimatorOptions) | {"paths": settings.path_count}
    estimators = with_baselines(named, settings.geometry, False, settings.block_count)
    return TrialsJob(
        settings.experiment(point.rot_db, point.snapshots),
        Receiver(estimators, AnalysisConfig.of(snapshots=point.snapshots, **options)),
        settings.seed,
        range(settings.trials),
        trial_link(settings),
    )


def witness_at(point: Point, named: Collection[Estimator]) -> Witness:
    """Return the witness of the user's estimators, from the point's first trials."""
    job = replace(job_at(point, named), trials=range(WITNESSED))
    return witness_of(job.receiver, (reception for _, reception in job.receptions()))


def run_points(
    plan: SweepPlan,
    points: Sequence[Point],
    folder: SweepFolder,
    runner: Runner,
    progress: Progress,
) -> None:
    """Run the trials of each point, and store the point in the folder as soon as it is done."""
    trials, waiting = range(plan.variants[0].trials), iter(points)
    jobs = (
        replace(whole, trials=trials[start : start + TRIALS_PER_JOB])
        for whole in (job_at(point, plan.named) for point in points)
        for start in trials[::TRIALS_PER_JOB]
    )
    total, done = len(points) * len(trials), 0
    for job, results in runner.run(jobs, total // TRIALS_PER_JOB):
        if job.trials.start == 0:
            point, tally = next(waiting), PointTally(job.experiment, job.receiver.estimators)
        for result in results:
            tally.add(*result)
        if job.trials.stop == len(trials):
            varied = {name: values[point.variant] for name, values in plan.values.items()}
            figures = tally.to_json(point.settings) | varied
            folder.store(point, figures | {"witness": witness_at(point, plan.named)})
        done += len(results)
        progress("Trials", done, total)
