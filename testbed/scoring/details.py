"""What the report shows beyond the table: throughput against T, and one block close up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from analysis.observation import Observation
from analysis.throughput import Throughput
from captures import Capture
from testbed.feedback import Progress
from testbed.parallel import Runner
from testbed.scoring.jobs import Job
from testbed.scoring.plan import Plan, read_usable
from testbed.scoring.score import Score, Scorer
from testbed.scoring.tally import Tally
from testbed.scoring.trial import Trial

CURVE_SNAPSHOTS = (1, 2, 4, 8, 16)
CURVE_TRIALS = 32


@dataclass(frozen=True)
class Example:
    """The first trial of the first capture: chosen by its place, not by its result.

    seen: the T snapshots that the estimators got. stored: all that the trial has.
    """

    plan: Plan
    trial: Trial
    seen: Observation
    stored: Observation
    scores: Mapping[str, Score]


@dataclass(frozen=True)
class Details:
    """curve: by estimator, then by T; each point from `curve_trials` trials."""

    curve: Mapping[str, Mapping[int, Throughput]]
    curve_trials: int
    example: Example


def _example(plan: Plan, scorer: Scorer) -> Example:
    snapshots = scorer.settings.snapshots
    with Capture(plan.path) as capture:
        frames = (read_usable(capture, index) for index in range(plan.frames))
        frame = next(frame for frame in frames if not isinstance(frame, str))
    trial = plan.with_snapshots(plan.available).trials.groups(frame)[0][0]
    scored = plan.trials.groups(frame)[0][0]
    return Example(
        plan=plan,
        trial=scored,
        seen=scorer.observe(scored, snapshots),
        stored=scorer.observe(trial, plan.available),
        scores=scorer.score(scored, snapshots).scores,
    )


def gather_details(
    work: Sequence[tuple[Plan, Scorer]], runner: Runner, progress: Progress
) -> Details:
    """The curve uses a sample of the trials, the same at every T, so that its cost is bounded."""
    chosen = work[:: -(-len(work) // CURVE_TRIALS)]
    share = CURVE_TRIALS // len(chosen)
    counts = [t for t in CURVE_SNAPSHOTS if t <= min(plan.available for plan, _ in work)]
    jobs = []
    for plan, scorer in chosen:
        frames = min(share, len(plan.indices))
        for step in range(frames):
            index = plan.indices[step * len(plan.indices) // frames]
            long, one = plan.with_snapshots(counts[-1]), range(index, index + 1)
            jobs += [Job(long, scorer, one, count, share // frames) for count in counts]

    names, elements = work[0][1].estimators, work[0][0].header.elements
    tallies = {count: Tally(names, elements) for count in counts}
    for done, (job, result) in enumerate(runner.run(jobs, len(jobs)), start=1):
        for group in result.groups:
            tallies[job.snapshots].add(group)
        progress("Sweeping T for the report", done, len(jobs))
    curve = {
        name: {
            t: tally.estimators[name].throughput.result()
            for t, tally in tallies.items()
            if tally.estimates
        }
        for name in names
    }
    return Details(curve, tallies[counts[0]].estimates, _example(*work[0]))
