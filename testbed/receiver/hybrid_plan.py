"""This module settles the plan for a hybrid array's capture, before any frame is scored."""

from dataclasses import replace

import numpy as np

from analysis.hybrid.stage import AnalogStage
from analysis.numerics import decibels
from analysis.options import EstimatorOptions, declared
from calibration.hybrid.chains import stage_of
from captures import Frame
from testbed.capture_calibration import whole_calibration
from testbed.config.options import AnalysisOptions
from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.headers import layout_of_header, setup_of_header
from testbed.receiver.hybrid import HybridReception
from testbed.receiver.plan import NOISE_MISMATCH_DB, ReceiverPlan, noise_mismatch
from testbed.wording import counted

#: These belong to the atomic-norm program, which no estimator runs on dwells.
DIGITAL_OPTIONS = {"eta", "solver"}
#: An eigenvalue under this share of the largest is rounding, from a chain that is off.
RANK_TOLERANCE = 1e-9
#: With fewer dwells of one chain, over a tenth of the scenes with two rays go wrong. A large array
#: needs one for so many elements. See "One RF chain" in docs/results.md.
LEAST_DWELLS_ON_A_LINE, LEAST_DWELLS, ELEMENTS_PER_DWELL = 16, 24, 2


def _with_noise(stage: AnalogStage, factor: float) -> AnalogStage:
    """Return the stage with its noise that much higher, and inputs in units of the mean noise."""
    inputs = factor * stage.input_noise
    return replace(
        stage,
        gains=stage.gains * np.sqrt(inputs[np.isfinite(inputs)].mean()),
        element_noise=factor * stage.element_noise,
        chain_noise=factor * stage.chain_noise,
    )


def _floor(reception: HybridReception) -> float:
    """Return the least eigenvalue of any dwell over the noise assumed, which bounds the noise."""
    dwells = reception.whitened([dwell.data.rest for dwell in reception.probes])
    values = np.linalg.eigvalsh(dwells.covariances)
    return float(values[values > RANK_TOLERANCE * values.max()].min(initial=np.inf))


def _as_loaded(plan: ReceiverPlan, probes: int) -> bool:
    """Tell whether this calibration and these options would give the weights that were set."""
    header, options = plan.header, plan.options
    stored, then = header.groups.get("calibration", {}), header.configuration.get("analysis", {})
    gains = whole_calibration(plan.track).gain if plan.track else ()
    keys = ["snapshots", *declared(EstimatorOptions).keys() - DIGITAL_OPTIONS]
    keys += [] if header.kind == "frames" else ["user_angle_deg", "user_snr_db"]
    return (
        np.array_equal(stored.get("gain", ()), gains)
        and (options.dwells or probes) == (then.get("dwells") or probes)
        and all(
            getattr(options, key) == then.get(key, getattr(AnalysisOptions, key)) for key in keys
        )
    )


def _too_few_dwells(plan: ReceiverPlan, stage: AnalogStage, dwells: int, loaded: bool) -> list[str]:
    """Return what must be said of an analog array, whose dwell measures a single power.

    loaded: the weights were set, and so the SINRs are measured.
    """
    if not setup_of_header(plan.header).is_analog:
        return []
    is_line = plan.array.grid is not None and len(plan.array.grid.shape) == 1
    per_chain = stage.layout.elements // stage.layout.chains
    advised = max(
        LEAST_DWELLS_ON_A_LINE if is_line else LEAST_DWELLS, per_chain // ELEMENTS_PER_DWELL
    )
    few = (
        f"{counted(dwells, 'dwell')} of one RF chain are too few to trust: an interferer or the "
        f"user is often put in a wrong direction, which costs 10 dB or more. Use {advised} or more "
        "(hybrid.dwells), and twice that with echoes or more than two interferers."
    )
    predicted = (
        "With one RF chain, predicted figures come from a scene that is fitted to the same beams, "
        "and flatter the estimators. To measure them, use `testbed capture --online`."
    )
    return ([few] if dwells < advised else []) + ([] if loaded else [predicted])


def settle_hybrid(plan: ReceiverPlan, opening: list[Frame], warnings: Warnings) -> ReceiverPlan:
    """Complete a hybrid array's plan from the capture's first few frames."""
    options, path, track = plan.options, plan.path, plan.track
    stage = stage_of(whole_calibration(track) if track else None, layout_of_header(plan.header))
    first = [HybridReception(plan, stage, frame, frame.time_s) for frame in opening]
    probes, most = len(first[0].probes), first[0].probes[0].snapshots.shape[1]
    for flag, asked, held in (
        ("snapshots", options.snapshots, most),
        ("dwells", options.dwells, probes),
    ):
        if (asked or 0) > held:
            raise InputError(
                f"{asked} {flag} were asked for, but {path} has {probes} probing dwells of "
                f"{most} snapshots in each frame. Lower --{flag}, or store more."
            )
    as_loaded = _as_loaded(plan, probes)
    if not as_loaded and len(np.asarray(opening[0].dwells)) > probes:
        warnings.add(
            f"The weights in {path} were loaded for other settings or another calibration, so its "
            "figures are predicted. Analyze it alone, with no options, to get the figures of the "
            "weights that were loaded."
        )
    warnings.extend(
        _too_few_dwells(
            plan,
            stage,
            options.dwells or probes,
            len(np.asarray(opening[0].dwells)) > probes and as_loaded,
        )
    )
    if options.forgetting:
        warnings.add(
            "--forgetting has no effect on a hybrid array, where the built-in estimators use only "
            "the current frame."
        )

    level, source = float(np.median([_floor(reception) for reception in first])), "data"
    if track is not None and decibels(level) > -NOISE_MISMATCH_DB:
        level, source = 1.0, "reference"
    elif track is not None:
        warnings.add(noise_mismatch(decibels(level), "an interferer during calibration"))
    stage = _with_noise(stage, level)
    return replace(
        plan,
        noise_power=stage.input_noise,
        noise_source=source,
        most_snapshots=most,
        stage=stage,
        dwells=options.dwells or probes,
        as_loaded=as_loaded,
    ).with_virtual_user(0.0, stage.input_noise)
