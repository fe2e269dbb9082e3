"""This module settles an analysis before it starts: its options, estimators and receiver plans."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.array.geometry import Geometry
from analysis.estimators import check_suit, suited_to, with_baselines
from analysis.estimators.interface import Estimator
from analysis.options import declared
from calibration import Calibration
from captures import Capture
from testbed.capture_calibration import track_of
from testbed.config import problems, waveforms
from testbed.config.estimators import is_known, resolve, with_rival
from testbed.config.options import as_flags
from testbed.config.tables import AnalysisConfig
from testbed.config.user_code import one_run
from testbed.errors import InputError
from testbed.events import SETTING_CHANGED
from testbed.feedback import Warnings
from testbed.files import PathLike
from testbed.headers import scene_seed, setup_of_header
from testbed.provenance import calibration_digest, code_digests, file_digest, made_with
from testbed.receiver.frames import check_health, opening_frames, plan_receiver, spread_frames
from testbed.receiver.plan import ReceiverPlan, frame_step, spacing_warnings
from testbed.receiver.receiver import Receiver
from testbed.runners.batches import one_blas_thread

VIRTUAL_USER_OPTIONS = ("user_angle_deg", "user_snr_db")
#: Two arrays are the same if their elements' places, in wavelengths, agree to these tolerances.
#: They allow for rounding, and for a carrier that was tuned slightly differently.
SAME_PLACE_RTOL, SAME_PLACE_ATOL = 1e-3, 1e-6


@dataclass(frozen=True)
class AnalysisPlan:
    """An AnalysisPlan holds all that is settled before the first frame is scored.

    shown: the estimators that were asked for, each with its word on the command line.
    named: the user chose them. rival: the one of them that `against` named.
    """

    options: AnalysisConfig
    shown: Mapping[Estimator, str]
    captures: tuple[ReceiverPlan, ...]
    named: bool
    rival: Estimator | None = None

    @property
    def names(self) -> list[str]:
        """Return the names of the estimators that are shown."""
        return [one.name for one in self.shown]

    @property
    def rival_name(self) -> str | None:
        return self.rival.name if self.rival else None

    @property
    def snapshots_available(self) -> int:
        """Return the largest T that every capture has room for."""
        frames = sum(len(one.frame_indices) for one in self.captures)
        return min(one.snapshots_available(frames) for one in self.captures)

    def receiver(self) -> Receiver:
        """Return a new receiver, with the estimators that are shown and the baselines."""
        first = self.captures[0]
        scored = with_baselines(self.shown, first.array, bool(first.dwells), first.blocks)
        return Receiver(scored, self.options)

    def receiver_of_all_snapshots(self) -> Receiver | None:
        """Return a receiver that gives the baselines all snapshots; None if T is that already."""
        if self.snapshots_available <= self.options.snapshots:
            return None
        pooled = any(one.needs_neighbours for one in self.shown)
        baselines = (one for one in self.receiver().estimators if one.is_baseline)
        return Receiver(
            tuple(one for one in baselines if pooled or not one.needs_neighbours),
            self.options.model_copy(update={"snapshots": self.snapshots_available}),
        )

    def made_with(self, calibration: Calibration | PathLike | None) -> dict[str, Any]:
        """Return what an analysis by this plan is made with, given that calibration."""
        inputs = {str(plan.path): file_digest(plan.path) for plan in self.captures}
        inputs |= calibration_digest(calibration) | code_digests(self.shown)
        seeds = [scene_seed(plan.header) for plan in self.captures]
        options = self.options.model_dump(mode="json") | {"estimators": list(self.shown.values())}
        return made_with(seeds[0] if len(set(seeds)) == 1 else seeds, options, inputs)

    def command(self, calibration: str | None, force: bool) -> str:
        """Return a command line that repeats the analysis, and depends on no default."""
        words = ["testbed", "analyze", *(str(plan.path) for plan in self.captures)]
        words += ["--calibration", calibration] if calibration else []
        values = self.options.model_dump(exclude={"outage_target"})
        if self.captures[0].virtual_user is None:
            values |= dict.fromkeys((*VIRTUAL_USER_OPTIONS, "windows"))
        for options in waveforms.own_options("AnalysisOptions").values():
            # They mean nothing to the other waveforms, so they are given only if they were changed.
            values |= {k: None for k in declared(options) if values[k] == getattr(options, k)}
        values |= {"estimators": tuple(self.shown.values()), "force": force or None}
        values |= {"against": self.shown[self.rival]} if self.rival else {}
        return shlex.join(words + as_flags(values))


def stored_options(capture: Capture, warnings: Warnings) -> dict[str, Any]:
    """Return the capture's [analysis] keys, without any that a later release has added."""
    stored, known = capture.header.configuration.get("analysis", {}), AnalysisConfig.model_fields
    if unknown := [f"analysis.{key[:40]}" for key in stored if key not in known]:
        warnings.add(
            f"{capture.path} sets {', '.join(unknown)}, which this release does not know, and "
            "goes on without. To use it, upgrade sdr-testbed."
        )
    return {key: value for key, value in stored.items() if key in known}


def settle_options(
    stored: Mapping[str, Any], given: Mapping[str, Any], warnings: Warnings
) -> tuple[AnalysisConfig, dict[Estimator, str]]:
    """Return the given options over the stored ones, and any estimators that they name."""
    values = {**stored, **{key: value for key, value in given.items() if value is not None}}
    named = values.get("estimators")
    if given.get("estimators") is None:  # A file's word must never load code.
        for name in (name for name in named or () if not is_known(name)):
            warnings.add(f"The capture names the estimator {name}, which is not installed here.")
        named = list(filter(is_known, named or ())) or None
    estimators = {} if named is None else resolve(named)
    values["estimators"] = [word for word in estimators.values() if is_known(word)] or None
    return problems.from_flags(AnalysisConfig, values), estimators


def choose_estimators(
    named: Mapping[Estimator, str], array: Geometry, hybrid: bool, blocks: int, no_truth: str | None
) -> Mapping[Estimator, str]:
    """Return the named estimators once they are checked, or else the usual ones.

    no_truth: what lacks the true angles, in words; None if they are known.
    """
    check_suit(named, array, hybrid)
    told = next((one for one in named if one.needs_truth), None)
    if told is not None and no_truth:
        raise InputError(
            f"{told.name} needs the true angles, and {no_truth} has none: only the emulator's flat "
            "scenes on a line or a panel have them. Leave it out of --estimators."
        )
    usual = [one for one in suited_to(array, hybrid, blocks) if one.by_default]
    return named or {one: one.name for one in usual if not (one.needs_truth and no_truth)}


@one_run()
def plan_analysis(
    paths: Sequence[Path],
    calibration: Calibration | None,
    force: bool,
    given: Mapping[str, Any],
    warnings: Warnings,
    growing: bool = False,
    against: Any = None,
) -> AnalysisPlan:
    """Check that the captures can be pooled, and settle how each is to be received.

    Options that are not `given` come from the first capture's own configuration.
    """
    if not paths:
        raise InputError("No capture was given. Name at least one.")
    if len({path.resolve() for path in paths}) < len(paths):
        warnings.add(
            "A capture is named more than once, so its frames count twice and the intervals are "
            "too narrow."
        )
    with Capture(paths[0]) as first:
        stored = stored_options(first, warnings)
    options, named = settle_options(stored, given, warnings)
    plans, no_truth = list[ReceiverPlan](), None
    for path in paths:
        with Capture(path) as capture:
            track = track_of(capture, calibration, force, warnings, growing=growing)
            if not capture.complete and not growing:
                warnings.add(f"{path} was not finished. Its {len(capture)} frames are analyzed.")
            if any(event.kind == SETTING_CHANGED for event in capture.events()):
                warnings.add(
                    f"Another program changed the radio's settings at the end of {path}. Its last "
                    "second or so of frames may have the new settings."
                )
            header, frames = capture.header, len(capture)
            step = frame_step(header, frames, options)
            with one_blas_thread():
                mending = check_health(capture, track, step)
            warnings.extend(mending.health.warnings(path))
            opening = opening_frames(capture, mending=mending, step=step)
            spread = spread_frames(capture, mending, step)
            plans.append(
                plan_receiver(
                    path, header, frames, opening, track, options, warnings, mending, spread
                )
            )
            no_truth = no_truth or (None if capture.has_true_angles else str(path))
        _check_alike(plans[0], plans[-1])
    warnings.extend(spacing_warnings(plans))
    if not plans[0].virtual_user and any(given.get(k) is not None for k in VIRTUAL_USER_OPTIONS):
        warnings.add("The capture has a real user, so --user-angle and --user-snr are not used.")
    array, hybrid, blocks = plans[0].array, bool(plans[0].dwells), plans[0].blocks
    chosen, rival = with_rival(choose_estimators(named, array, hybrid, blocks, no_truth), against)
    shown = choose_estimators(chosen, array, hybrid, blocks, no_truth)  # This checks the rival too.
    return AnalysisPlan(options, shown, tuple(plans), bool(named), rival)


def _check_alike(first: ReceiverPlan, other: ReceiverPlan) -> None:
    """Refuse two captures whose figures cannot be pooled."""
    one, two = (setup_of_header(plan.header) for plan in (first, other))
    places, other_places = one.places_m / one.wavelength_m, two.places_m / two.wavelength_m
    same_kind = type(first.array) is type(other.array) and one.elements == two.elements
    same_kind = same_kind and one.polarization == two.polarization
    if not same_kind or not np.allclose(
        places, other_places, rtol=SAME_PLACE_RTOL, atol=SAME_PLACE_ATOL
    ):
        reason = "come from different arrays or carriers"
    elif one.chain_of != two.chain_of or first.dwells != other.dwells:
        reason = "differ in their subarrays or their number of dwells"
    elif first.blocks != other.blocks:
        reason = "differ in their number of blocks"
    elif first.header.kind != other.header.kind:
        reason = "mix a real user with a virtual one"
    else:
        return
    raise InputError(f"{first.path} and {other.path} {reason}. Analyze them one at a time.")
