"""Settling an analysis before it starts: its options, its estimators, and each capture's setup."""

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
from testbed.errors import InputError
from testbed.events import SETTING_CHANGED
from testbed.feedback import Warnings
from testbed.headers import setup_of_header
from testbed.receiver.frames import opening_frames, plan_receiver
from testbed.receiver.plan import ReceiverPlan, spacing_warnings
from testbed.receiver.receiver import Receiver

VIRTUAL_USER_OPTIONS = ("user_angle_deg", "user_snr_db")


@dataclass(frozen=True)
class AnalysisPlan:
    """shown: the estimators that were asked for, each with its word on the command line.

    named: the user chose them. rival: the one of them that `against` named.
    """

    options: AnalysisConfig
    shown: Mapping[Estimator, str]
    captures: tuple[ReceiverPlan, ...]
    named: bool
    rival: Estimator | None = None

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.shown]

    @property
    def rival_name(self) -> str | None:
        return self.rival.name if self.rival else None

    @property
    def snapshots_available(self) -> int:
        frames = sum(len(one.frame_indices) for one in self.captures)
        return min(one.snapshots_available(frames) for one in self.captures)

    def receiver(self) -> Receiver:
        first = self.captures[0]
        scored = with_baselines(self.shown, first.array, bool(first.dwells), first.blocks)
        return Receiver(scored, self.options)

    def receiver_of_all_snapshots(self) -> Receiver | None:
        """The baselines, given all that there is; or None if T is that already."""
        if self.snapshots_available <= self.options.snapshots:
            return None
        pooled = any(one.needs_neighbours for one in self.shown)
        baselines = (one for one in self.receiver().estimators if one.is_baseline)
        return Receiver(
            tuple(one for one in baselines if pooled or not one.needs_neighbours),
            self.options.model_copy(update={"snapshots": self.snapshots_available}),
        )

    def command(self, calibration: str | None, force: bool) -> str:
        """A command line that does not depend on any default."""
        words = ["testbed", "analyze", *(str(setup.path) for setup in self.captures)]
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
    """The given options over the stored ones, and the estimators that they name, if any."""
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
    """Those that are named, or else the usual ones. no_truth: what lacks the true angles."""
    check_suit(named, array, hybrid)
    for told in (one for one in named if one.needs_truth and no_truth):
        raise InputError(
            f"{told.name} needs the true angles, and {no_truth} has none: only the emulator's flat "
            "scenes have them. Leave it out of --estimators."
        )
    usual = [one for one in suited_to(array, hybrid, blocks) if one.by_default]
    return named or {one: one.name for one in usual if not (one.needs_truth and no_truth)}


def plan_analysis(
    paths: Sequence[Path],
    calibration: Calibration | None,
    force: bool,
    given: Mapping[str, Any],
    warnings: Warnings,
    growing: bool = False,
    against: Any = None,
) -> AnalysisPlan:
    """Options that are not `given` come from the first capture's own configuration."""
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
    setups, no_truth = list[ReceiverPlan](), None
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
            found = capture.header, len(capture), opening_frames(capture)
            setups.append(plan_receiver(path, *found, track, options, warnings))
            no_truth = no_truth or (None if capture.has_true_angles else str(path))
        _check_alike(setups[0], setups[-1])
    warnings.extend(spacing_warnings(setups))
    if not setups[0].virtual_user and any(given.get(k) is not None for k in VIRTUAL_USER_OPTIONS):
        warnings.add("The capture has a real user, so --user-angle and --user-snr are not used.")
    fit = setups[0].array, bool(setups[0].dwells), setups[0].blocks, no_truth
    shown, rival = with_rival(choose_estimators(named, *fit), against)
    return AnalysisPlan(options, choose_estimators(shown, *fit), tuple(setups), bool(named), rival)


def _check_alike(first: ReceiverPlan, other: ReceiverPlan) -> None:
    one, two = (setup_of_header(setup.header) for setup in (first, other))
    places = one.places_m / one.wavelength_m, two.places_m / two.wavelength_m
    same_kind = type(first.array) is type(other.array) and one.elements == two.elements
    if not same_kind or not np.allclose(*places, rtol=1e-3, atol=1e-6):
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
