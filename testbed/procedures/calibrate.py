"""Calibrating: live, or from captures of the reference."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

import calibration
from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray
from calibration import Calibration, CalibrationError, Placement, measure, storage
from calibration.array.sessions import carried_over
from calibration.errors import NoReferenceError
from calibration.hybrid.elements import measure_hybrid
from calibration.tables.matching import alignment_warnings, fits_positions, tabulate, with_table
from calibration.tables.reading import load_table, save_table
from calibration.tracking import Check
from captures import Capture, Header
from captures.files import new_file
from testbed.acquisition.lost_samples import ADVICE, arrived_broken
from testbed.acquisition.stream import Stream
from testbed.capture_calibration import new_track, stored_calibration
from testbed.config.schema import Config
from testbed.errors import InputError, RunError
from testbed.feedback import Warnings
from testbed.files import PathLike, as_paths, check_outputs, write_text
from testbed.headers import setup_of_header
from testbed.procedures.reference_level import not_heard, too_weak
from testbed.radios.base import Burst
from testbed.radios.rig import Rig
from testbed.runners.batches import one_blas_thread
from testbed.waveforms.reference import reference_sequence

MAX_REFERENCE_VALUES = 2**21  # Elements times samples. More adds time, and little accuracy.
# No capture is likely to be given this seed, so an emulator's connections differ as real ones do.
CONNECTION_SEED = 2**40
MOST_TRIES = 3
#: The weights of a hybrid array as they were set, and the burst.
Heard = tuple[Any, Burst]


def _store(
    made: Calibration,
    reference: ComplexArray | None,
    out: PathLike,
    report: PathLike | None,
    parts: Sequence[Calibration] = (),
    shown: Warnings | None = None,
) -> Calibration:
    with new_file(Path(out)) as draft:
        storage.save(made, draft)
    (shown or Warnings()).extend(made.warnings)
    if report is not None:
        from testbed.report.calibration_page import render_calibration_page

        write_text(report, render_calibration_page(made, reference, parts, str(out)))
    return made


def _quiet_samples(stream: Stream, count: int) -> ComplexArray | None:
    """Noise alone, with the inputs on loads or the reference off. None if neither is possible."""
    rig = stream.rig
    try:
        possible = rig.terminate(True) or rig.controls(rig.config.reference)
        return stream.insist(count).samples if possible else None
    finally:
        rig.terminate(False)


def _whole(stream: Stream, receive: Callable[[], Heard], notes: list[str]) -> Heard:
    """A burst of the reference from which no samples are missing, if the radio can give one."""
    for tries in range(MOST_TRIES):
        heard, settings = receive(), stream.rig.config.reference
        if not arrived_broken(stream, settings, heard[1].samples, reference_sequence()):
            notes += [f"Samples were lost inside a burst, so it was taken again. {ADVICE}"][:tries]
            return heard
    text = f"Samples were lost inside all {MOST_TRIES} bursts: the reference arrives in pieces."
    if stream.rig.controls(settings):
        raise RunError(f"{text} {ADVICE}")
    notes.append(f"{text} Unless its source is at fault, captures will fail too. {ADVICE}")
    return heard


def _measure(stream: Stream, notes: list[str]) -> tuple[Calibration, ComplexArray | None]:
    """A digital array's calibration, and the reference's samples that it was made from."""
    rig, settings = stream.rig, stream.rig.config.reference
    quiet, circular = _quiet_samples(stream, settings.samples), rig.controls(settings)
    stream.send(settings)
    reference = _whole(stream, lambda: (None, stream.insist(settings.samples)), notes)[1].samples
    stream.send(None)
    try:
        made = measure(reference, rig.setup, settings.placement, quiet, circular=circular)
    except NoReferenceError as error:
        raise RunError(f"{error} {not_heard(rig.config, reference)}") from error
    return made, reference


def _measure_hybrid(stream: Stream, notes: list[str]) -> tuple[Calibration, ComplexArray | None]:
    rig, settings, bursts = stream.rig, stream.rig.config.reference, itertools.count()

    def listen(weights: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        receive = partial(stream.insist_at, weights, settings.samples)
        # One look is enough to tell a radio that loses samples, and a lone loss does no harm.
        loaded, burst = (
            receive() if not weights.all() or next(bursts) else _whole(stream, receive, notes)
        )
        if stream.connections > 1:
            raise RunError(
                "The connection to the radio dropped, which may have changed the phases. "
                "Calibrate again."
            )
        return loaded, burst.samples

    stream.send(settings)
    layout, circular = cast(Layout, rig.config.layout), rig.controls(settings)
    try:
        made = measure_hybrid(listen, layout, rig.setup, settings.placement, circular=circular)
    except NoReferenceError as error:
        raise RunError(f"{error} {not_heard(rig.config, None)}") from error
    return made, None


def calibrate(config: Config, out: PathLike, *, report: PathLike | None = None) -> Calibration:
    """Measure the rig against its reference, and write the calibration to a new file."""
    check_outputs(out, report)
    settings, shown = config.reference, Warnings()
    if config.source_of(settings) == "none":
        raise InputError(
            'reference.source is "none", so there is no signal to calibrate against. Name a source '
            "there, or give a capture of the reference with --from."
        )
    with one_blas_thread(), Rig(config, (settings,), CONNECTION_SEED) as rig:
        stream, notes = Stream(rig), rig.coercions()
        shown.extend(notes)  # Before anything is sent.
        try:
            made, reference = (_measure_hybrid if config.hybrid else _measure)(stream, notes)
        except CalibrationError as error:
            raise RunError(str(error)) from error
        stream.watch()
    warnings = (*notes, *made.warnings, *too_weak(config, made))
    return _store(replace(made, warnings=warnings), reference, out, report, shown=shown)


def _attached(source: Capture, time_s: float) -> Calibration | None:
    """The capture's calibration, with the changes that its checks have found by then."""
    stored = stored_calibration(source)
    if stored is None:
        return None
    track = new_track(stored, source.header)
    for row in source.checks():
        track.add(Check(**row))
    then, change = track.at(time_s)
    return then if change is None else replace(then, gain=then.gain * change)


def _read_reference(path: Path) -> tuple[ComplexArray, Header, Calibration | None]:
    """The samples, the header, and the capture's own calibration as it stood at that time.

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
    """The references, with the channel phases of the first capture that has a calibration."""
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
        warnings.add(
            "The captures have different calibrations attached, which are used to line them up. "
            f"The result holds for the channel phases of {path}."
            + " Inputs with none attached are taken to share them."
            * (len(known) < len(made))
        )
    return moved


def _attach_table(made: Calibration, path: PathLike) -> Calibration:
    if made.analog is not None:
        raise InputError(
            "A hybrid array's calibration cannot hold a table of responses. Name the table in "
            "array.responses instead."
        )
    table = load_table(path, made.setup.elements)
    placed = table.has_angles and fits_positions(table, made.setup)
    warnings = (*alignment_warnings(made, table, placed), *made.warnings)
    return replace(with_table(made, table), warnings=warnings)


def _write_table(made: Calibration, path: Path) -> None:
    if made.table is not None:
        with new_file(path) as draft:
            save_table(made.table, draft, zipped=path.suffix.lower() == ".npz")


def calibrate_from(
    captures: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    reference_angle_deg: float | Sequence[float] | None = None,
    reference_elevation_deg: float | Sequence[float] | None = None,
    reference_range_m: float | Sequence[float] | None = None,
    splitter: bool = False,
    force: bool = False,
    report: PathLike | None = None,
    table: PathLike | None = None,
    responses: PathLike | None = None,
) -> Calibration:
    """Calibrate from captures of one source each, and write a new file.

    Several, at different angles, also give the wiring, the positions and the coupling. Calibrations
    that are attached to them take out what the channels' phases did in between. An earlier
    calibration may stand in for a capture, and brings its own angle.
    reference_elevation_deg, reference_range_m: one for each capture, or one for all.
    force: combine references that were made with different settings.
    table: a new file for the array's response to each reference, on any geometry. Nothing is
        fitted then, and the calibration holds the table too.
    responses: a table from elsewhere, for the calibration to hold.
    """
    check_outputs(out, report, table)
    if table is not None and responses is not None:
        raise InputError("--table makes a table, and --responses reads one. Give one of them.")
    if table is not None and Path(table).suffix.lower() in (".npy", ".mat"):
        raise InputError("--table is written as HDF5 or as .npz. End its name in .h5 or .npz.")
    paths = as_paths(captures)
    files = [path for path in paths if storage.is_calibration(path)]
    raw = [path for path in paths if path not in files]
    if not raw and len(files) < (2 if responses is None else 1):
        raise InputError(
            "--from needs a capture of the reference, or several calibrations to join."
        )
    angles = (
        _each(reference_angle_deg, len(raw), "--reference-angle") or [0.0] * len(raw) * splitter
    )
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
        if table is not None and abs(angle) > 90 and not header.positions_m:
            placement = Placement(splitter=True)  # A line has no behind, so assume no geometry.
        made.append(measure(samples, setup_of_header(header), placement))
        attached.append(own)
        first_samples = samples if first_samples is None else first_samples
    made += map(calibration.load, files)
    made = _in_one_session(made, attached + [None] * len(files), raw + files, force)
    if table is not None:
        if made[0].analog is not None:
            raise InputError("--table needs a digital array. Give its table in array.responses.")
        places += [one.placements[0] for one in made[len(raw) :]]
        whole = tabulate(made, places, force=force)
        _write_table(whole, Path(table))
        return _store(whole, None, out, report)
    whole = made[0] if len(made) == 1 else calibration.combine_angles(made, force=force)
    whole = whole if responses is None else _attach_table(whole, responses)
    return _store(whole, first_samples, out, report, made)
