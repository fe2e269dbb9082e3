"""This module chooses the calibration that serves a capture, and warns of its weaknesses."""

import math
from dataclasses import asdict, replace
from datetime import datetime
from itertools import pairwise

from analysis.array.geometry import Geometry
from analysis.array.response_table import ResponseTable, UnplacedArray
from calibration import Calibration, Placement, storage
from calibration.doubts import mirror_doubts
from calibration.hybrid.chains import ChainTrack
from calibration.tables.matching import alignment_warnings, fits_positions, with_table
from calibration.tracking import Check, Track
from captures import Capture, Header
from captures.layout import Event
from testbed.events import CHECK_FAILED, reconnections
from testbed.feedback import Warnings
from testbed.headers import is_placed, layout_of_header, setup_of_header, table_of_header

UNCALIBRATED = (
    "NO CALIBRATION: the steering vectors are wrong, so the angles and every PBCE figure mean "
    "little. Run `testbed calibrate`, and give its file to --calibration."
)
#: A warning lists no more reconnections than this, to stay readable.
MAX_LISTED_TIMES = 8
#: From two hours on, an age is given in hours.
AGE_IN_HOURS_FROM_S = 7200


def stored_calibration(capture: Capture) -> Calibration | None:
    """Return the calibration that is stored in the capture, if there is one."""
    record = capture.header.groups.get("calibration")
    return None if record is None else storage.from_record(record, capture.path)


def _with_captures_table(base: Calibration, header: Header) -> Calibration:
    """Give the calibration the capture's response table, unless it has its own."""
    table = None if base.table else table_of_header(header)
    if table is None:
        return base
    return replace(with_table(base, table, is_placed(header)), table_is_borrowed=True)


def new_track(base: Calibration, header: Header) -> Track:
    """Return a track that starts from this calibration, ready for the checks of that capture."""
    place = header.configuration.get("reference", {})
    placement = Placement(**{key: place[key] for key in asdict(Placement()) if key in place})
    if not header.chain_of:
        return Track(_with_captures_table(base, header), placement)
    weights = header.groups["hybrid"]["check_weights"]
    return ChainTrack(base, placement, layout_of_header(header), weights)


def whole_calibration(track: Track) -> Calibration:
    """Return the calibration behind a track. A hybrid array's `base` has only its RF chains."""
    return track.elements if isinstance(track, ChainTrack) else track.base


def array_of(
    header: Header, track: Track | None, warnings: Warnings
) -> tuple[Geometry, ResponseTable | None]:
    """Return the array as the estimators may take it, and its responses in calibrated samples."""
    setup, stored = setup_of_header(header), table_of_header(header)
    base = _with_captures_table(whole_calibration(track), header) if track else None
    table = base.calibrated_table if base else stored and stored.normalized()
    if table is None:
        return setup.array, None
    if stored and (base is None or base.table_is_borrowed):
        warnings.extend(alignment_warnings(base, stored, is_placed(header)))
    if not is_placed(header):
        return UnplacedArray.answering_by(table), table
    if table.has_angles and not fits_positions(table, setup):
        warnings.add(
            "The table of responses does not fit the element positions, so they are taken as "
            "unknown. If they are known, check them, the order of the elements, and the table's "
            "convention for angles."
        )
        return UnplacedArray.answering_by(table), table
    if header.chain_of:
        warnings.add("On a hybrid array with known positions the estimators use no table.")
    return setup.array, table


def _makes_checks(header: Header) -> bool:
    """Tell whether the rig was set to switch its reference on for calibration checks."""
    reference = header.configuration.get("reference", {})
    usual = "radio" if header.radio.get("backend") == "emulator" else "external"
    switched = (reference.get("source") or usual) in ("radio", "second")
    is_wanted = bool(reference.get("check_interval_s"))
    return switched and is_wanted and not setup_of_header(header).is_analog


def _excessive_age(calibration: Calibration, header: Header) -> str | None:
    """Return the calibration's age in words if it is over reference.max_age_s, and else None."""
    limit_s = header.configuration.get("reference", {}).get("max_age_s")
    made, used = (datetime.fromisoformat(item.created) for item in (calibration, header))
    age_s = abs((used - made).total_seconds())
    if limit_s is None or age_s <= limit_s:
        return None
    if age_s < AGE_IN_HOURS_FROM_S:
        return f"{age_s / 60:.0f} minutes"
    return f"{age_s / 3600:.0f} hours"


class CheckLog:
    """A CheckLog takes a capture's checks into its `track`, and finds the unchecked frames."""

    def __init__(self, calibration: Calibration, header: Header) -> None:
        self.track, self._header = new_track(calibration, header), header
        self._events: list[Event] = []
        self._passed_s: list[float] = []
        self._failed_s: list[float] = []

    def add(self, item: Check | Event) -> None:
        """Take in a check, or an event that may mark a failed check or a reconnection."""
        if isinstance(item, Check):
            before = self.track.checks
            self.track.add(item)  # It ignores a check that too few channels heard.
            (self._passed_s if self.track.checks > before else self._failed_s).append(item.time_s)
        elif item.kind == CHECK_FAILED:
            self._failed_s.append(item.time_s)
        else:
            self._events.append(item)

    def warnings(self, frames: int, growing: bool = False) -> list[str]:
        """Return the warnings for so many frames. While they are `growing`, a check may come."""
        header = self._header
        # An import tells nothing of its radio, nor of when its samples were taken.
        if header.radio.get("backend") == "import" or (growing and _makes_checks(header)):
            return []
        age = None if self._passed_s else _excessive_age(whole_calibration(self.track), header)
        # One RF chain has no phase against another to lose.
        if self.track.base.live.sum() < 2 or whole_calibration(self.track).setup.is_analog:
            old = f"The calibration is {age} old, and nothing has checked it. Calibrate again."
            return [old] if age else []
        doubt = "the angles, the weights and every PBCE figure may be wrong"
        fix = (
            "Raise the reference above the interference, and capture again."
            if _makes_checks(header)
            else "Let the rig switch its reference (reference.source), with "
            "reference.check_interval_s above 0."
        )
        unchecked = self._unchecked_connections(frames) if self._passed_s else []
        messages = []
        if not self._passed_s or unchecked[:1] == [-math.inf]:
            state = f"is {age} old, and was" if age else "was"
            until = ", until after a reconnection" if self._passed_s else ""
            messages.append(
                f"The calibration {state} not checked since the radio was opened{until}. Channel "
                f"phases drift, and can jump when a radio is opened, so {doubt}. {fix}"
            )
        if times := [f"{time_s:.1f}" for time_s in unchecked if time_s > -math.inf]:
            listed = ", ".join(times[:MAX_LISTED_TIMES])
            if len(times) > MAX_LISTED_TIMES:
                listed += "..."
            messages.append(
                f"The radio was opened again at {listed} s, and the calibration was not checked "
                f"before the next frames. Channel phases can jump then, so for them {doubt}. {fix}"
            )
        return messages

    def _unchecked_connections(self, frames: int) -> list[float]:
        """Return when each connection with unchecked frames began, with -inf for the first."""
        starts = [(-math.inf, 0), *((e.time_s, e.frame) for e in reconnections(self._events))]
        unchecked = []
        for (began_s, first), (ended_s, stop) in pairwise([*starts, (math.inf, frames)]):
            passed_s = min((t for t in self._passed_s if began_s < t <= ended_s), default=None)
            # Only the track's first check also serves the frames before it.
            covered = passed_s is not None and (
                passed_s == self._passed_s[0]
                or not any(began_s < t < passed_s for t in self._failed_s)
            )
            if first < min(stop, frames) and not covered:
                unchecked.append(began_s)
        return unchecked


def track_of(
    capture: Capture,
    calibration: Calibration | None,
    force: bool,
    warnings: Warnings,
    *,
    growing: bool = False,
) -> Track | None:
    """Return the given or the stored calibration as a track through the capture's checks.

    growing: the caller follows the file, and reports at its end any checks that never came.
    """
    header, base = capture.header, calibration or stored_calibration(capture)
    if base is None:
        warnings.add(UNCALIBRATED)
        return None
    # One that was stored with the capture was accepted then.
    warnings.extend(base.check_fits(setup_of_header(header), force=force or calibration is None))
    warnings.extend(mirror_doubts(base.mirrored[base.live]))  # An older file does not hold it.
    log = CheckLog(base, header)
    for row in capture.checks():
        log.add(Check(**row))
    for event in capture.events():
        log.add(event)
    warnings.extend([*base.warnings, *log.track.findings, *log.warnings(len(capture), growing)])
    return log.track
