"""This module calibrates from stored captures of the reference."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import calibration
from analysis.numerics import ComplexArray
from calibration import Calibration, Placement, measure
from calibration.array.sessions import carried_over
from calibration.tables.matching import alignment_warnings, fits_positions, with_table
from calibration.tables.reading import read_table, save_table
from calibration.tracking import Check
from captures import Capture, Header
from captures.files import new_file
from testbed.capture_calibration import new_track, stored_calibration
from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.files import PathLike
from testbed.headers import setup_of_header

#: Elements times samples. More adds time, and little accuracy.
MAX_REFERENCE_VALUES = 2**21
#: One value for each capture, or one for all.
Values = float | Sequence[float] | None


def _attached(source: Capture, time_s: float) -> Calibration | None:
    """Return the capture's calibration, with the changes that its checks have found by then."""
    stored = stored_calibration(source)
    if stored is None:
        return None
    track = new_track(stored, source.header)
    for row in source.checks():
        track.add(Check(**row))
    then, change = track.at(time_s)
    return then if change is None else replace(then, gain=then.gain * change)


def _read_reference(path: Path) -> tuple[ComplexArray, Header, Calibration | None]:
    """Return the samples, the header, and the capture's own calibration as it stood then.

    The frames that are marked as the reference are read, or else all, as far as they are needed.
    """
    with Capture(path) as source:
        header, marked = source.header, "reference_angle_deg" in source.header.radio
        if header.chain_of:
            raise InputError(
                f"{path} is from a hybrid array, whose calibration must choose the weights. "
                "Run `testbed calibrate` on the rig, without --from."
            )
        frames = (f for _, f in source.sound_frames() if f.reference or not marked)
        needed = -(-MAX_REFERENCE_VALUES // (header.elements * header.frame_samples))
        parts = list(itertools.islice(frames, needed))
        if not parts:
            raise InputError(f"{path} holds no readable samples. Record the reference again.")
        attached = _attached(source, parts[len(parts) // 2].time_s)
    return np.hstack([frame.samples for frame in parts]), header, attached


def _each(values: float | Sequence[float] | None, count: int, flag: str) -> list[float]:
    """Return a flag's value for each of `count` captures, or none if it was not given."""
    listed = [] if values is None else list(values) if isinstance(values, Sequence) else [values]
    if listed and not count:
        raise InputError(
            f"Calibration files hold their own placements of the reference. Leave {flag} out."
        )
    if listed and len(listed) != count and (len(listed) > 1 or flag == "--reference-angle"):
        raise InputError(
            f"{flag} has {len(listed)} values for {count} captures. Give one for each."
        )
    return listed * (count if len(listed) == 1 else 1)


def _in_one_session(
    made: list[Calibration], attached: list[Calibration | None], paths: list[Path], force: bool
) -> list[Calibration]:
    """Give the references the channel phases of the first capture that has a calibration."""
    known = [(path, own) for path, own in zip(paths, attached, strict=True) if own is not None]
    if not known:
        return made
    (path, first), warnings = known[0], Warnings()
    if len(made) == 1:
        warnings.add(
            f"The calibration attached to {path} is not used. With a single reference, the new "
            "one is made from the raw samples alone."
        )
        return made
    for one in made:
        made[0].check_fits(one.setup, force=force)
    moved = [
        one
        if own is None or np.array_equal(own.gain, first.gain)
        else carried_over(one, own, first)
        for one, own in zip(made, attached, strict=True)
    ]
    if any(after is not before for before, after in zip(made, moved, strict=True)):
        warning = (
            "The captures have different calibrations attached, which are used to line them up. "
            f"The result holds for the channel phases of {path}."
        )
        if len(known) < len(made):
            warning += " Inputs with none attached are taken to share them."
        warnings.add(warning)
    return moved


def attach_table(made: Calibration, path: PathLike) -> Calibration:
    """Return the calibration with the response table of that file, and any warnings about it."""
    if made.analog is not None:
        raise InputError(
            "A hybrid array's calibration cannot hold a table of responses. Name the table in "
            "array.responses instead."
        )
    table, notices = read_table(path, made.setup.elements)
    placed = table.has_angles and fits_positions(table, made.setup)
    warnings = (*notices, *alignment_warnings(made, table, placed), *made.warnings)
    return replace(with_table(made, table), warnings=warnings)


def write_table(made: Calibration, path: Path) -> None:
    """Write the calibration's response table to a new file, if it has one."""
    if made.table is not None:
        with new_file(path) as draft:
            save_table(made.table, draft, zipped=path.suffix.lower() == ".npz")


def measure_references(
    raw: list[Path],
    files: list[Path],
    reference_angle_deg: Values,
    reference_elevation_deg: Values,
    reference_range_m: Values,
    *,
    splitter: bool,
    for_table: bool,
    force: bool,
) -> tuple[list[Calibration], list[Placement], ComplexArray | None]:
    """Return each input's calibration, each capture's placement, and the first one's samples.

    raw: captures of the reference. files: earlier calibrations, which come after them.
    for_table: the calibrations are for a response table, which assumes no geometry.
    """
    angles = _each(reference_angle_deg, len(raw), "--reference-angle")
    if splitter and not angles:
        angles = [0.0] * len(raw)
    elevations = _each(reference_elevation_deg, len(raw), "--reference-elevation")
    ranges = _each(reference_range_m, len(raw), "--reference-range")
    made, places, attached, first_samples = [], [], [], None
    for index, path in enumerate(raw):
        samples, header, own = _read_reference(path)
        angle = angles[index] if angles else header.radio.get("reference_angle_deg")
        if angle is None:
            raise InputError(
                "--from needs the direction of the reference. Give --reference-angle, in degrees "
                "from broadside, or --splitter."
            )
        stated = {} if angles else header.radio
        elevation = elevations[index] if elevations else stated.get("reference_elevation_deg", 0)
        range_m = ranges[index] if ranges else stated.get("reference_range_m")
        placement = Placement(float(angle), range_m, splitter, float(elevation))
        places.append(placement)
        if for_table and abs(angle) > 90 and not header.positions_m:
            placement = Placement(splitter=True)  # A line has no behind, so assume no geometry.
        made.append(measure(samples, setup_of_header(header), placement))
        attached.append(own)
        first_samples = samples if first_samples is None else first_samples
    made += map(calibration.load, files)
    made = _in_one_session(made, attached + [None] * len(files), raw + files, force)
    return made, places, first_samples
