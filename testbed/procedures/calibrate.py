"""This module calibrates an array: live, from captures of the reference, or from known gains."""

from collections.abc import Sequence
from pathlib import Path

import calibration
from analysis.numerics import ComplexArray
from calibration import Calibration, storage
from calibration.tables.gains import MEANINGS, load_gains
from calibration.tables.matching import tabulate
from captures import Capture
from captures.files import new_file
from testbed.acquisition.calibrating import measure_rig
from testbed.config.schema import Config
from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.files import PathLike, as_paths, check_outputs, write_text
from testbed.headers import setup_of_header
from testbed.radios.driver import DriverLike, as_driver
from testbed.recordings.references import (
    attach_table,
    measure_references,
    write_table,
)
from testbed.runners.batches import one_blas_thread


def _store(
    made: Calibration,
    reference: ComplexArray | None,
    out: PathLike,
    report: PathLike | None,
    parts: Sequence[Calibration] = (),
    shown: Warnings | None = None,
) -> Calibration:
    """Write the calibration and any report, and give the warnings not yet in `shown`."""
    with new_file(Path(out)) as draft:
        storage.save(made, draft)
    (shown or Warnings()).extend(made.warnings)
    if report is not None:
        from testbed.report.calibration_page import render_calibration_page

        write_text(report, render_calibration_page(made, reference, parts, str(out)))
    return made


def calibrate(
    config: Config, out: PathLike, *, report: PathLike | None = None, beamformer: DriverLike = None
) -> Calibration:
    """Measure the rig against its reference, and write the calibration to a new file.

    beamformer: your own driver for the analog weights: a function, or FILE.py:FUNCTION.
    """
    check_outputs(out, report)
    shown = Warnings()
    with one_blas_thread():
        made, reference = measure_rig(config, shown, as_driver(beamformer, config))
    return _store(made, reference, out, report, shown=shown)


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
    made, places, first_samples = measure_references(
        raw,
        files,
        reference_angle_deg,
        reference_elevation_deg,
        reference_range_m,
        splitter=splitter,
        for_table=table is not None,
        force=force,
    )
    if table is not None:
        if made[0].analog is not None:
            raise InputError("--table needs a digital array. Give its table in array.responses.")
        places += [one.placements[0] for one in made[len(raw) :]]
        whole = tabulate(made, places, force=force)
        write_table(whole, Path(table))
        return _store(whole, None, out, report)
    whole = made[0] if len(made) == 1 else calibration.combine_angles(made, force=force)
    whole = whole if responses is None else attach_table(whole, responses)
    return _store(whole, first_samples, out, report, made)


def calibrate_from_gains(
    gains: PathLike,
    rig: Config | PathLike,
    out: PathLike,
    *,
    gains_are: str,
    report: PathLike | None = None,
    responses: PathLike | None = None,
) -> Calibration:
    """Write a new calibration from a table of the gains and phases that another tool measured.

    gains: a CSV, .mat, .npy or .npz file. A phase p means exp(+i p), and a positive delay is later.
    rig: the configuration, or a capture from the array.
    gains_are: "errors", which the channels apply to the signal, or "corrections", which undo them.
    responses: a table of the array's responses, for the calibration to hold.
    """
    if gains_are not in MEANINGS:
        raise InputError(
            "Say what the table holds: `--gains-are errors` if each channel multiplies the signal "
            "by its gain, or `--gains-are corrections` if its samples are to be multiplied by it. "
            "The two have opposite signs."
        )
    check_outputs(out, report)
    if isinstance(rig, Config):
        setup = rig.setup
    else:
        with Capture(Path(rig)) as capture:
            setup = setup_of_header(capture.header)
    if setup.chain_of:
        raise InputError(
            "--gains needs a digital array. A hybrid array's calibration also holds what its "
            "weights do, so run `testbed calibrate` on the rig."
        )
    made = load_gains(gains, setup, gains_are)
    return _store(made if responses is None else attach_table(made, responses), None, out, report)
