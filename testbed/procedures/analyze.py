"""Analyzing: every estimator on the same stored frames."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from itertools import groupby
from typing import Any

from analysis.estimators import REFERENCE
from calibration import Calibration
from testbed.config.options import AnalysisOptions, takes
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings, no_progress
from testbed.files import PathLike, as_calibration, as_paths, check_outputs, write_text
from testbed.headers import is_emulated
from testbed.procedures.analysis_setup import AnalysisSetup, set_up
from testbed.receiver.setup import ReceiverSetup
from testbed.report.table import to_csv
from testbed.results.all_snapshots import all_snapshots
from testbed.results.differences import differing_keys, pooling_warning
from testbed.results.leads import leads_over, scenes_in_words
from testbed.results.per_block import BlockLog, block_log
from testbed.results.results import Analysis, Bound, CaptureResult
from testbed.results.rot import NOISE_TOLERANCES
from testbed.results.summary import angles_deg, best_baseline, summarize
from testbed.results.tally import Tally
from testbed.results.verdict import Conditions, verdict
from testbed.runners.batches import Runner
from testbed.runners.frame_jobs import READER, FrameJob

FRAMES_PER_JOB = 8
FEW_FRAMES = 10


def _capture_result(setup: ReceiverSetup, tally: Tally, analysis: AnalysisSetup) -> CaptureResult:
    track, arrivals = setup.track, tally.arrivals()
    angles = {
        name: angles_deg(one, tally.array, arrivals) for name, one in tally.estimators.items()
    }
    rot_db, rot_db_ci = tally.rot_db(setup.noise_source)
    results = summarize(tally, rival=analysis.rival_name)
    return CaptureResult(
        path=str(setup.path),
        frames=setup.frames,
        note=setup.header.note,
        created=setup.header.created,
        calibration_created=track.base.created if track else None,
        calibration_checks=track.checks if track else 0,
        drift_deg=track.drift_deg if track and track.checks else None,
        noise_source=setup.noise_source,
        virtual_user=setup.virtual_user,
        angles_deg={name: found for name, found in angles.items() if found is not None},
        arrivals=arrivals.found,
        arrivals_note=arrivals.note,
        snapshot_spacing=setup.spacing,
        rot_db=rot_db,
        rot_db_ci=rot_db_ci,
        emulated=is_emulated(setup.header.radio),
        estimators={name: results[name] for name in analysis.names if name in results},
        scenes=tally.scenes(),
    )


def _score(
    analysis: AnalysisSetup, runner: Runner, log: BlockLog, warnings: Warnings, progress: Progress
) -> tuple[Tally, Tally, tuple[CaptureResult, ...]]:
    """The tally of all the captures; that of the baselines on all snapshots; and each capture."""
    first, scored = analysis.captures[0], analysis.receiver().estimators
    work = [
        (one, analysis.receiver(), analysis.receiver_of_all_snapshots(), one.frame_indices)
        for one in analysis.captures
    ]
    jobs = (
        FrameJob(setup, receiver, indices[start : start + FRAMES_PER_JOB], with_all=second)
        for setup, receiver, second, indices in work
        for start in range(0, len(indices), FRAMES_PER_JOB)
    )
    total, done, each = sum(len(indices) for *_, indices in work), 0, []
    # What is remembered passes from each frame to the next, so they must all be scored here.
    results = (Runner(1) if work[0][1].remembers else runner).run(jobs, -(-total // FRAMES_PER_JOB))
    tally = Tally(scored, first.array, first.noise_power)
    with_all = Tally(work[0][2].estimators if work[0][2] else (), first.array, first.noise_power)
    progress("Analyzing", 0, total)
    for setup, (_, parts) in zip(
        analysis.captures, groupby(results, lambda pair: id(pair[0].setup)), strict=True
    ):
        own = tally if len(work) == 1 else Tally(scored, setup.array, setup.noise_power)
        left_out, clipped = Counter[str](), 0
        for job, part in parts:
            for untuned in part.scores:
                tally.add(score := tally.tuned(untuned))
                if own is not tally:  # It tunes for itself, as it would if it were analyzed alone.
                    own.add(untuned)
                log.add(setup.path, score, analysis.names)
            for score in part.with_all:
                with_all.add(score)
            left_out, clipped = left_out + part.left_out, clipped + part.clipped
            progress("Analyzing", done := done + len(job.indices), total)
        for reason, count in left_out.items():
            warnings.add(f"Frames of {setup.path} left out because they are {reason}: {count}.")
        if clipped:
            warnings.add(f"Frames of {setup.path} that clip the ADC: {clipped}.")
        each.append(_capture_result(setup, own, analysis))
    if not tally.blocks:
        raise InputError("None of the frames chosen could be used. Raise --windows.")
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


@takes(AnalysisOptions)
def analyze(
    captures: PathLike | Sequence[PathLike],
    *,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    against: Any = None,
    report: PathLike | None = None,
    csv: PathLike | None = None,
    per_block: PathLike | bool | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Analysis:
    """Score the estimators on one capture, or on several pooled.

    calibration: replaces the one stored in each capture.
    force: use it even if it was made with other settings or another radio.
    against: an estimator over which every other gets a paired lead.
    report, csv: new files to write.
    per_block: a new CSV file for each block's results; or True, to get them in the result.
    workers: processes to use. Above 1, a script needs the `if __name__ == "__main__"` guard.
    scheduler: a Dask scheduler to use instead. Its workers must see the files at the same paths.
    options: the keys of the [analysis] table. None takes the value that was stored with the first
        capture, or else the default. `estimators` may hold functions of your own.
    """
    check_outputs(report, csv, per_block)
    warnings, page = Warnings(), None
    known = as_calibration(calibration)
    setup = set_up(as_paths(captures), known, force, options, warnings, against=against)
    differing = differing_keys([one.header.configuration for one in setup.captures])
    if differing:
        warnings.add(pooling_warning(differing))
    with Runner(workers, scheduler) as runner, closing(READER), block_log(per_block) as log:
        tally, with_all, each = _score(setup, runner, log, warnings, progress)
        first, results = setup.captures[0], summarize(tally, rival=setup.rival_name)
        sinrs = {name: tally.estimators[name].sinr for name in setup.names}
        sinrs |= {"bound": tally.bound} if tally.has_truth else {}
        calibrated = all(one.track is not None for one in setup.captures)
        named = None if isinstance(calibration, Calibration | None) else str(calibration)
        pooled = any(one.estimator.needs_neighbours for one in tally.estimators.values())
        bound = Bound(tally.bound.level_db.value, tally.bound.rate.value)
        least_sure = max((one.noise_source for one in each), key=NOISE_TOLERANCES.__getitem__)
        rot_db, rot_db_ci = tally.rot_db(least_sure)
        scenes, available = tally.scenes(), setup.snapshots_available
        ample = all_snapshots(with_all, scenes.independent)
        conditions = Conditions(
            setup.options.snapshots, available, ample, calibrated, first.dwells, first.scored_unit
        )
        leads = {name: results[name].lead_over_rival_ci for name in setup.names}
        paragraphs = verdict(tally, conditions)
        paragraphs += tuple(filter(None, [leads_over(setup.rival_name, leads, scenes.enough)]))
        result = Analysis(
            verdict=" ".join(paragraphs),
            frames=sum(capture.frames for capture in each),
            estimates=tally.blocks,
            elements=first.header.elements,
            snapshots=setup.options.snapshots,
            paths=setup.options.paths,
            mean_paths=tally.paths / tally.blocks,
            estimators={name: results[name] for name in setup.names},
            best_baseline=best_baseline(tally) or REFERENCE.name,
            bound=bound if tally.has_truth else None,
            captures=each,
            warnings=warnings.messages,
            command=setup.command(named, force),
            dwells=first.dwells,
            best_pooled_baseline=best_baseline(tally, pooled=True) if pooled else None,
            per_block=log.columns,
            _named=setup.named,
            _sinr_histograms={name: one.histogram for name, one in sinrs.items()},
            _scored={name: one.estimator for name, one in tally.estimators.items()},
            rot_db=rot_db,
            rot_db_ci=rot_db_ci,
            emulated=any(one.emulated for one in each),
            differing_keys=differing,
            _verdict_paragraphs=paragraphs,
            _facts=tuple(one.facts for one in setup.captures),
            scenes=scenes,
            snapshots_available=available,
            all_snapshots=ample,
            rival=setup.rival_name,
            _all_results=results,
        )
        if report is not None:
            from testbed.report.analysis_page import render_analysis_page

            page = render_analysis_page(result, setup.captures, runner, progress)
    for path, text in ((csv, to_csv(result)), (report, page)):
        if path is not None and text is not None:
            write_text(path, text)
    return result
