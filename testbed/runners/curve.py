"""This module finds the throughput against T, or a hybrid array's SINR against its dwells.

Each curve passes through the figure in the analysis's main table.
"""

import math
from collections.abc import Mapping, Sequence

from testbed.feedback import Progress
from testbed.receiver.plan import ReceiverPlan
from testbed.receiver.receiver import Receiver
from testbed.results.analysis import Analysis
from testbed.results.curve import Curve, Point
from testbed.results.leads import worth_having
from testbed.results.summary import baselines, best_of
from testbed.results.tally import EstimatorTally, Tally
from testbed.runners.batches import Runner
from testbed.runners.frame_jobs import CurveJob

#: The values of T, and the numbers of dwells, that a curve is drawn through.
SNAPSHOTS, DWELLS = (1, 2, 4, 8, 16, 32, 128), (2, 4, 8, 16, 32)
#: What a point may cost: about so many blocks, but no fewer and no more frames than these.
MOST_BLOCKS, LEAST_FRAMES, MOST_FRAMES, MOST_HYBRID_FRAMES = 96, 3, 48, 10


def _point(value: float, interval: tuple[float, float] | None) -> Point:
    return Point(value, *(interval or (value, value)))


def _moved(tabulated: Point, there: EstimatorTally, here: EstimatorTally, scenes: float) -> Point:
    """Return the tabulated throughput plus the paired change from `here` to `there`.

    The two errors are taken as independent, and add in quadrature on each side.
    """
    change = there.tuned.result().mean - here.tuned.result().mean
    low, high = there.tuned.lead_over(here.tuned, scenes=scenes) or (change, change)
    value = max(tabulated.value + change, 0.0)
    below = math.hypot(tabulated.value - tabulated.low, change - low)
    above = math.hypot(tabulated.high - tabulated.value, high - change)
    return Point(value, max(value - below, 0.0), value + above)


def _worth(analysis: Analysis, name: str, tallies: Mapping[int, Tally]) -> str:
    """Say up to which T that estimator leads the best baseline.

    Each T is one more chance of a false lead, so the intervals are widened for their number.
    """
    leads = {}
    for count, tally in tallies.items():
        own = tally.estimators[name]
        rivals = baselines(tally, own.estimator.needs_neighbours)
        rival, picks = rivals[best_of(rivals) or ""], (len(tallies), len(tallies))
        leads[count] = own.tuned.lead_over(rival.tuned, picks, analysis.scenes.independent)
    return worth_having(name, leads)


def _sample(plans: Sequence[ReceiverPlan], most: int) -> list[tuple[ReceiverPlan, int, int]]:
    """Pick about `most` frames or windows, evenly spread over the captures.

    Return each frame's plan, its number, and how many of its windows to score.
    """
    frames = [(plan, index) for plan in plans for index in plan.frame_indices]
    count = min(most, len(frames))
    return [(*frames[step * len(frames) // count], most // count) for step in range(count)]


def curve_of(
    analysis: Analysis,
    names: Sequence[str],
    plans: Sequence[ReceiverPlan],
    runner: Runner,
    progress: Progress,
) -> Curve:
    """Return the curves of the named estimators, by scoring a sample of the frames again."""
    first, own = plans[0], analysis.dwells or analysis.snapshots
    scenes, ample = analysis.scenes.independent, analysis.all_snapshots
    contenders = [name for name in names if not analysis.scored[name].is_baseline]
    is_sound = all(one.health.is_enough for one in analysis.captures)
    if analysis.dwells or not (analysis.scenes.enough and is_sound):
        contenders = []
    names = names if analysis.dwells else list(dict.fromkeys([*names, ample.estimator]))
    pooled = any(analysis.scored[name].needs_neighbours for name in contenders)
    run = (
        one
        for name, one in analysis.scored.items()
        if name in names
        or (contenders and one.is_baseline and (pooled or not one.needs_neighbours))
    )
    receiver = Receiver(tuple(run), first.options)
    if analysis.dwells:
        counts, most = [n for n in DWELLS if n < own], MOST_HYBRID_FRAMES
    else:
        held = analysis.snapshots_available
        counts = sorted({*(t for t in SNAPSHOTS if 2 * t <= held), held} - {own})
        most = min(max(MOST_BLOCKS // first.blocks, LEAST_FRAMES), MOST_FRAMES)
    # A recording's windows depend on T, a hybrid's table may be of loaded weights, and what is
    # remembered needs every frame in order. Those can only be compared through a paired change.
    alike = not (analysis.dwells or first.virtual_user or receiver.remembers)
    whole = alike and sum(len(plan.frame_indices) for plan in plans) <= most
    scored = sorted([*counts, own])
    jobs = [
        CurveJob(plan, receiver.estimators, index, scored, windows)
        for plan, index, windows in (_sample(plans, most) if counts else ())
    ]
    tallies = {n: Tally(receiver.estimators, first.array, first.noise_power) for n in scored}
    for done, (_, scores) in enumerate(runner.run(jobs, len(jobs)), start=1):
        for count, score in scores:
            tallies[count].add(score)
        varied = "the dwells" if analysis.dwells else "T"
        progress(f"Varying {varied} for the report", done, len(jobs))

    def point(name: str, count: int) -> Point:
        result = analysis.all_results[name]
        tabulated = _point(result.throughput, result.throughput_ci)
        if count == own:
            return _point(result.sinr_db, None) if analysis.dwells else tabulated
        there, here = (tallies[n].estimators[name] for n in (count, own))
        if analysis.dwells:
            change_db = there.sinr.level_db.value - here.sinr.level_db.value
            return _point(result.sinr_db + change_db, None)
        if (name, count) == (ample.estimator, analysis.snapshots_available):
            return _point(ample.throughput, ample.throughput_ci)
        if whole:
            return _point(there.tuned.result().mean, there.tuned.interval(scenes))
        return _moved(tabulated, there, here, scenes)

    tallies = {count: tally for count, tally in tallies.items() if tally.blocks}
    points = {name: {n: point(name, n) for n in sorted({own, *tallies})} for name in names}
    worth = [_worth(analysis, name, tallies) for name in contenders if tallies]
    return Curve(points, own, None if whole or not tallies else tallies[own].blocks, worth)
