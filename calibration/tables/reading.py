"""This module recognizes a response table among a file's arrays, and writes our own format.

docs/measured-arrays.md lists the names and shapes that are accepted.
"""

import io
import os
import re
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from analysis.array.response_table import ResponseTable, angles_of
from analysis.numerics import ComplexArray, RealArray
from calibration.errors import CalibrationError
from calibration.hdf5_file import TABLE_FORMAT, write_record
from calibration.tables.levels import is_level, with_gains
from calibration.tables.named_arrays import read_arrays

FORMAT = TABLE_FORMAT
VERSION = 1
#: More elements than this are more likely to be directions, on the wrong axis.
MAX_ELEMENTS = 256
#: This caps the elements times the directions, at 32 MB, since every capture stores a copy.
MAX_VALUES = 2**21
#: An angle's name may end in a plural, a word such as "grid", and a unit.
_TAIL = r"s?(_?(angles?|range|grid|vec|axis))?(_?(?P<unit>deg|rad)(rees|ians)?)?"
_AZIMUTH = re.compile(r"(az|azi|azim|azimuth|angle|bearing)" + _TAIL)
_ELEVATION = re.compile(r"(el|ele|elev|elevation)" + _TAIL)
_SPHERICAL = re.compile(r"(theta|phi|zenith)" + _TAIL)
_PHASES = re.compile(r"steering_phase|phases?_(rad|deg)")
#: Fractional angles that all lie below this, 2 pi rounded up, could be radians.
FULL_TURN_RAD = 6.3
#: An elevation may pass 90° by this much, as a rounded pi / 2 does.
ROUNDING_DEG = 1e-3
#: A message names at most so many arrays, to stay readable.
LISTED_NAMES = 6


def to_record(table: ResponseTable) -> dict[str, Any]:
    """Return a response table as named values: arrays for datasets, the rest for attributes."""
    arrays = {
        "responses": table.responses,
        "azimuths_deg": table.azimuths_deg,
        "elevations_deg": table.elevations_deg,
    }
    stamp = {"format": FORMAT, "version": VERSION}
    return stamp | {name: value for name, value in arrays.items() if value is not None}


def from_record(record: Mapping[str, Any], origin: object, elements: int | None) -> ResponseTable:
    """Return the response table among these named arrays.

    origin: what to call them in a message.
    elements: as for `load_table`.
    """
    return _recognized(record, origin, elements)[0]


def _recognized(
    record: Mapping[str, Any], origin: object, elements: int | None
) -> tuple[ResponseTable, list[str]]:
    """Return the table as `from_record` does, and notices of what is left out."""
    if str(record.get("format")) == FORMAT and str(record.get("version")) != str(VERSION):
        raise CalibrationError(
            f"{origin} has table format {record.get('version')}, and this release reads up to "
            f"{VERSION}. Upgrade sdr-testbed."
        )
    if str(record.get("format")) in ("sdr-testbed calibration", "sdr-testbed capture"):
        raise CalibrationError(
            f"{origin} is an {record['format']}. Make a table with `testbed calibrate --table`."
        )
    arrays = {
        name: value
        for name, value in record.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc"
    }
    name, values = _responses(arrays, origin)
    used = [name, *_named(arrays, _AZIMUTH), *_named(arrays, _ELEVATION)]
    values, gains = with_gains(values, {n: a for n, a in arrays.items() if n not in used}, origin)
    azimuths, elevations = (_angles(arrays, kind, origin) for kind in (_AZIMUTH, _ELEVATION))
    if azimuths is None and (elevations is not None or _named(arrays, _SPHERICAL)):
        raise CalibrationError(
            f"{origin} has angles, but no azimuths, and conventions differ. Save them as "
            "azimuths_deg, from broadside, and elevations_deg, from the horizontal."
        )
    table = _arranged(values, azimuths, elevations, elements, origin)
    short_names = set(map(_short, arrays))
    if _short(name) == "steering_phase" and {"azim_range", "elev_range"} <= short_names:
        table = _from_round_the_boresight(table)
        used += [
            n for n in arrays if _short(n) == "code_phase"
        ]  # That format has the chip's codes.
    unused = {n: a for n, a in record.items() if n not in (*used, *gains)}
    return _checked(table, origin), _left_out(unused, table, origin)


def _left_out(unused: Mapping[str, Any], table: ResponseTable, origin: object) -> list[str]:
    """Return notices of all-zero directions, and of unused arrays that may belong to the table."""
    heard, notices = np.asarray(table.responses.any(axis=0)), []
    names = [
        name
        for name, one in unused.items()
        if isinstance(one, np.ndarray)
        and one.dtype.kind not in "US"
        and _short(name) != "positions_m"
        if one.size >= len(heard) or one.dtype.hasobject or is_level(name, one)
    ]
    if names:
        notices.append(
            f"These arrays of {origin} are no part of the table of responses, and are left out: "
            f"{', '.join(names[:LISTED_NAMES])}. `testbed docs measured-arrays` lists the names."
        )
    if not heard.all():
        notices.append(
            f"{origin} has only zeros for {np.sum(~heard)} of its {len(heard)} directions, "
            "which are left out."
        )
    return notices


def _short(name: str) -> str:
    """Return an array's name in lower case, without the structure or group that holds it."""
    return name.rpartition("/")[2].lower()


def _named(arrays: Mapping[str, Any], pattern: re.Pattern[str]) -> list[str]:
    """Return the names of the arrays that match the pattern."""
    return [name for name in arrays if pattern.fullmatch(_short(name))]


def _responses(arrays: Mapping[str, Any], origin: object) -> tuple[str, ComplexArray]:
    """Return the name and the complex values of the one array that can be the responses."""
    candidates = {name: one for name, one in arrays.items() if np.squeeze(one).ndim in (2, 3)}
    complex_ones = [name for name, one in candidates.items() if one.dtype.kind == "c"]
    names = [name for name in complex_ones if _short(name) == "responses"]
    names = names or complex_ones or _named(candidates, _PHASES)
    if not names:
        raise CalibrationError(
            f"{origin} has no complex array of (elements, directions) or (elements, azimuths, "
            "elevations). Save one, or name a table of phases alone phases_rad or phases_deg."
        )
    if len(names) > 1:
        listed = ", ".join(names[:LISTED_NAMES])
        raise CalibrationError(
            f"{origin} has several arrays that could be the table: {listed}. "
            "Name the right one `responses`."
        )
    name, values = names[0], np.squeeze(candidates[names[0]])
    if values.size > MAX_VALUES:
        raise CalibrationError(
            f"The table in {origin} has {values.size} values, and the limit is {MAX_VALUES}. "
            "Keep fewer directions; a few to a beamwidth are enough."
        )
    if not np.isfinite(values).all():
        raise CalibrationError(
            f"The table in {origin} holds NaN or infinite values. Leave those directions out."
        )
    if values.dtype.kind != "c":
        values = values.astype(float)
        values = np.exp(1j * (np.radians(values) if _short(name).endswith("deg") else values))
    return name, values.astype(complex)


def _angles(arrays: Mapping[str, Any], kind: re.Pattern[str], origin: object) -> RealArray | None:
    """Return the angles of that kind in degrees, with no axis of length 1, or None."""
    names = _named(arrays, kind)
    if not names:
        return None
    if len(names) > 1:
        raise CalibrationError(f"{origin} has both {names[0]} and {names[1]}. Keep one of them.")
    name, match = names[0], kind.fullmatch(_short(names[0]))
    given, unit = arrays[name], match and match["unit"]
    if given.dtype.kind == "c" or not given.size or not np.isfinite(given).all():
        raise CalibrationError(f"{name} in {origin} must hold real, finite angles. Save it again.")
    values = np.atleast_1d(np.squeeze(given)).astype(float)
    if not unit and np.abs(values).max() < FULL_TURN_RAD and (values % 1).any():
        raise CalibrationError(
            f"{name} in {origin} could be in degrees or in radians. End its name in _deg or _rad."
        )
    return np.degrees(values) if unit == "rad" else values


def _grids(shape: tuple[int, ...], azimuths: RealArray, elevations: RealArray) -> Any:
    """Return both angles of each direction, or None if they do not fit this shape."""
    if azimuths.shape == shape and elevations.shape in (shape, (1,)):
        return np.broadcast_arrays(azimuths, elevations)
    if azimuths.shape + elevations.shape == shape:
        return np.meshgrid(azimuths, elevations, indexing="ij")
    return None


def _arranged(
    values: ComplexArray,
    azimuths: RealArray | None,
    elevations: RealArray | None,
    elements: int | None,
    origin: object,
) -> ResponseTable:
    """Return the response table, with its axes put in order.

    The documented order is taken if it fits, and otherwise the only other one that does.
    """
    fitting, level = [], np.zeros(1) if elevations is None else elevations
    for order in permutations(range(values.ndim)):
        transposed = values.transpose(order)
        grids = () if azimuths is None else _grids(transposed.shape[1:], azimuths, level)
        in_order = azimuths is not None or list(order[1:]) == sorted(order[1:])
        if grids is not None and in_order and elements in (None, len(transposed)):
            fitting.append(
                ResponseTable(transposed.reshape(len(transposed), -1), *map(np.ravel, grids))
            )
            if list(order) == sorted(order):
                break
    if len(fitting) == 1:
        return fitting[0]
    known = [f"{elements} elements"] if elements else []
    for word, angles in (("azimuths", azimuths), ("elevations", elevations)):
        known += [] if angles is None else [f"{angles.size} {word}"]
    raise CalibrationError(
        f"The table in {origin} has shape {values.shape}, which "
        f"{'is ambiguous for' if fitting else 'does not fit'} {' and '.join(known)}. Give "
        "(elements, directions) with the angles of each direction, or (elements, azimuths, "
        "elevations) with both vectors, and check array.elements."
    )


def _from_round_the_boresight(table: ResponseTable) -> ResponseTable:
    """Return the response table with its angles converted from those round the boresight.

    There the azimuth runs from -x toward -z, and the elevation is 90° on the boresight.
    """
    x, y, z = table.directions.T
    azimuths, elevations = angles_of(np.column_stack([-y, z, x]))
    return ResponseTable(table.responses, azimuths, elevations)


def _checked(table: ResponseTable, origin: object) -> ResponseTable:
    """Return the response table without its all-zero directions, or refuse an unsound one."""
    if table.elements > MAX_ELEMENTS:
        raise CalibrationError(
            f"The table in {origin} has {table.elements} elements, and the limit is "
            f"{MAX_ELEMENTS}. Its first axis must be the elements."
        )
    if table.elevations_deg is not None and np.abs(table.elevations_deg).max() > 90 + ROUNDING_DEG:
        raise CalibrationError(
            f"{origin} has elevations beyond ±90°. Give them from the horizontal, not the zenith."
        )
    heard = table.responses.any(axis=0)
    if heard.sum() < 2 or table.responses.any(axis=1).sum() < 2:
        raise CalibrationError(
            f"The table in {origin} is nearly all zeros. It needs 2 elements and 2 directions."
        )
    azimuths, elevations = (
        one if one is None else one[heard] for one in (table.azimuths_deg, table.elevations_deg)
    )
    return ResponseTable(np.ascontiguousarray(table.responses[:, heard]), azimuths, elevations)


def load_table(path: str | os.PathLike[str], elements: int | None = None) -> ResponseTable:
    """Read an array's measured responses from a .npy, .npz or .mat file, or from one of ours.

    elements: how many the array has, if that is known. It also settles the order of the axes.
    """
    return read_table(path, elements)[0]


def read_table(
    path: str | os.PathLike[str], elements: int | None
) -> tuple[ResponseTable, list[str]]:
    """Return the table as `load_table` does, and notices of what in the file is left out."""
    return _recognized(read_arrays(Path(path)), path, elements)


def save_table(table: ResponseTable, path: Path, *, zipped: bool = False) -> None:
    """Write a response table to a new HDF5 or .npz file. An existing one is never replaced."""
    if not zipped:
        write_record(to_record(table), path)
        return
    archive = io.BytesIO()  # A ZIP file whose write has failed complains again when it is freed.
    np.savez(archive, **to_record(table))
    with path.open("xb") as stream:
        stream.write(archive.getbuffer())
