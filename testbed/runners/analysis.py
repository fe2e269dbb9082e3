"""This module scores whole captures in batches, and puts their result together."""

from collections import Counter
from itertools import groupby

from analysis.estimators import LS_BASELINE
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings
from testbed.headers import is_emulated
from testbed.receiver.frames import UNSOUND
from testbed.receiver.plan import ReceiverPlan
from testbed.results.all_snapshots import all_snapshots
from testbed.results.analysis import Analysis, Bound, CaptureResult
from testbed.results.differences import differing_keys, pooling_warning
from testbed.results.leads import scenes_in_words
from testbed.results.per_block import BlockLog
from testbed.results.result import Comparison
from testbed.results.rot import NOISE_TOLERANCES
from testbed.results.summary import angles_deg, best_baseline, summarize
from testbed.results.tally import Tally
from testbed.results.verdict import Conditions, no_verdict, verdict
from testbed.runners.analysis_plan import AnalysisPlan
from testbed.runners.batches import Runner
from testbed.runners.frame_jobs import FrameJob

#: A job holds so many frames, so that sending it costs little beside scoring it.
FRAMES_PER_JOB = 8
#: The back-off is tuned on the other frames, so with fewer than this the user is warned.
FEW_FRAMES = 10


def _capture_result(capture_plan: ReceiverPlan, tally: Tally, plan: AnalysisPlan) -> CaptureResult:
    """Return one capture's own figures, from the tally of its frames."""
    track, arrivals = capture_plan.track, tally.arrivals()
    angles = {
        name: angles_deg(one, tally.array, arrivals) for name, one in tally.estimators.items()
    }
    rot_db, rot_db_ci = tally.rot_db(capture_plan.noise_source)
    results = summarize(tally, rival=plan.rival_name)
    return CaptureResult(
        path=str(capture_plan.path),
        frames=capture_plan.frames,
        note=capture_plan.header.note,
        created=capture_plan.header.created,
        calibration_created=track.base.created if track else None,
        calibration_checks=track.checks if track else 0,
        drift_deg=track.drift_deg if track and track.checks else None,
        noise_source=capture_plan.noise_source,
        virtual_user=capture_plan.virtual_user,
        angles_deg={name: found for name, found in angles.items() if found is not None},
        arrivals=arrivals.found,
        arrivals_note=arrivals.note,
        snapshot_spacing=capture_plan.spacing,
        rot_db=rot_db,
        rot_db_ci=rot_db_ci,
        emulated=is_emulated(capture_plan.header.radio),
        estimators={name: results[name] for name in plan.names if name in results},
        scenes=tally.scenes(),
        health=capture_plan.mending.health,
    )


def _score(
    plan: AnalysisPlan, runner: Runner, log: BlockLog, warnings: Warnings, progress: Progress
) -> tuple[Tally, Tally, tuple[CaptureResult, ...]]:
    """Score every frame, and warn of whatever weakens the figures.

    Return the tally of all the captures, that of the baselines on all the snapshots, and each
    capture's own result.
    """
    first, scored = plan.captures[0], plan.receiver().estimators
    work = [
        (one, plan.receiver(), plan.receiver_of_all_snapshots(), one.frame_indices)
        for one in plan.captures
    ]
    jobs = (
        FrameJob(capture_plan, receiver, indices[start : start + FRAMES_PER_JOB], with_all=second)
        for capture_plan, receiver, second, indices in work
        for start in range(0, len(indices), FRAMES_PER_JOB)
    )
    total, done, each = sum(len(indices) for *_, indices in work), 0, []
    # What is remembered passes from each frame to the next, so they must all be scored here.
    results = (Runner(1) if work[0][1].remembers else runner).run(jobs, -(-total // FRAMES_PER_JOB))
    spectra = [spectrum for one in plan.captures for spectrum in one.spectra]
    tally = Tally(scored, first.array, first.noise_power, spectra=spectra)
    with_all = Tally(work[0][2].estimators if work[0][2] else (), first.array, first.noise_power)
    progress("Analyzing", 0, total)
    for capture_plan, (_, parts) in zip(
        plan.captures, groupby(results, lambda pair: id(pair[0].plan)), strict=True
    ):
        own = (
            tally
            if len(work) == 1
            else Tally(
                scored, capture_plan.array, capture_plan.noise_power, spectra=capture_plan.spectra
            )
        )
        left_out, clipped = Counter[str](), 0
        for job, part in parts:
            for untuned in part.scores:
                warnings.extend(untuned.doubts)
                tally.add(score := tally.tuned(untuned))
                if own is not tally:  # It tunes for itself, as it would if it were analyzed alone.
                    own.add(untuned)
                log.add(capture_plan.path, score, plan.names)
            for score in part.with_all:
                with_all.add(score)
            left_out, clipped = left_out + part.left_out, clipped + part.clipped
            progress("Analyzing", done := done + len(job.indices), total)
        del left_out[UNSOUND]
        for reason, count in left_out.items():
            warnings.add(
                f"Frames of {capture_plan.path} left out because they are {reason}: {count}."
            )
        if clipped:
            warnings.add(f"Frames of {capture_plan.path} that clip the ADC: {clipped}.")
        each.append(_capture_result(capture_plan, own, plan))
    if not tally.blocks:
        raise InputError("None of the frames chosen could be used. Raise --windows.")
    warnings.extend(tally.findings.warnings())
    if tally.frames < FEW_FRAMES:
        warnings.add(
            f"With fewer than {FEW_FRAMES} frames or windows, the back-off (the share of its "
            "predicted rate at which the user sends) cannot be tuned well, so the throughputs "
            "are rough. Capture more frames."
        )
    if not (tally.scenes().enough or tally.scenes().still):
        warnings.extend(filter(None, [scenes_in_words(tally.scenes(), first.scored_unit)]))
    for name, totals in tally.estimators.items():
        if totals.unconverged:
            warnings.add(f"{name}: the solver did not converge in {totals.unconverged} estimates.")
    return tally, with_all if with_all.blocks else tally, tuple(each)


def run_analysis(
    plan: AnalysisPlan,
    command: str,
    runner: Runner,
    log: BlockLog,
    warnings: Warnings,
    progress: Progress,
) -> Analysis:
    """Score every frame of the plan's captures, and return the result.

    command: the line that repeats the run, which the result keeps.
    """
    differing = differing_keys([one.header.configuration for one in plan.captures])
    if differing:
        warnings.add(pooling_warning(differing))
    tally, with_all, each = _score(plan, runner, log, warnings, progress)
    first, results = plan.captures[0], summarize(tally, rival=plan.rival_name)
    sinrs = {name: tally.estimators[name].sinr for name in plan.names}
    sinrs |= {"bound": tally.bound} if tally.has_truth else {}
    calibrated = all(one.track is not None for one in plan.captures)
    pooled = any(one.estimator.needs_neighbours for one in tally.estimators.values())
    bound = Bound(tally.bound.level_db.value, tally.bound.rate.value)
    least_sure = max((one.noise_source for one in each), key=NOISE_TOLERANCES.__getitem__)
    rot_db, rot_db_ci = tally.rot_db(least_sure)
    scenes, available = tally.scenes(), plan.snapshots_available
    ample = all_snapshots(with_all, scenes.independent)
    conditions = Conditions(
        plan.options.snapshots, available, ample, calibrated, first.dwells, first.scored_unit
    )
    shown = {name: results[name] for name in plan.names}
    paragraphs = verdict(tally, conditions)
    paragraphs += tuple(
        filter(None, [Comparison(shown, {}, scenes, plan.rival_name).leads_over_rival()])
    )
    paragraphs = no_verdict({one.path: one.health for one in each}) or paragraphs
    return Analysis(
        verdict=" ".join(paragraphs),
        frames=sum(capture.frames for capture in each),
        estimates=tally.blocks,
        elements=first.header.elements,
        snapshots=plan.options.snapshots,
        paths=plan.options.paths,
        mean_paths=tally.paths / tally.blocks,
        estimators=shown,
        best_baseline=best_baseline(tally) or LS_BASELINE.name,
        bound=bound if tally.has_truth else None,
        captures=each,
        warnings=warnings.messages,
        command=command,
        dwells=first.dwells,
        best_pooled_baseline=best_baseline(tally, pooled=True) if pooled else None,
        per_block=log.columns,
        named=plan.named,
        sinr_histograms={name: one.histogram for name, one in sinrs.items()},
        scored={name: one.estimator for name, one in tally.estimators.items()},
        rot_db=rot_db,
        rot_db_ci=rot_db_ci,
        emulated=any(one.emulated for one in each),
        differing_keys=differing,
        verdict_paragraphs=paragraphs,
        facts=tuple(one.facts for one in plan.captures),
        scenes=scenes,
        snapshots_available=available,
        all_snapshots=ample,
        rival=plan.rival_name,
        all_results=results,
        slots_set_aside=tally.findings.set_aside.total(),
        set_aside_reasons=dict(tally.findings.set_aside),
    )
