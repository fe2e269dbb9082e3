"""Tables of measured responses, in files and in records. docs/measured-arrays.md has the forms."""

import os
import re
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from analysis.array.response_table import ResponseTable, angles_of
from analysis.numerics import ComplexArray, RealArray
from calibration.errors import CalibrationError
from calibration.tables.array_files import read_arrays

FORMAT = "sdr-testbed responses"
VERSION = 1
MAX_ELEMENTS = 256
MAX_VALUES = 2**21  # Elements times directions.
_TAIL = r"s?(_?(angles?|range|grid|vec|axis))?(_?(?P<unit>deg|rad)(rees|ians)?)?"
_AZIMUTH = re.compile(r"(az|azi|azim|azimuth|angle|bearing)" + _TAIL)
_ELEVATION = re.compile(r"(el|ele|elev|elevation)" + _TAIL)
_SPHERICAL = re.compile(r"(theta|phi|zenith)" + _TAIL)
_PHASES = re.compile(r"steering_phase|phases?_(rad|deg)")


def to_record(table: ResponseTable) -> dict[str, Any]:
    """Arrays are the group's datasets; numbers and text are its attributes."""
    arrays = {
        "responses": table.responses,
        "azimuths_deg": table.azimuths_deg,
        "elevations_deg": table.elevations_deg,
    }
    stamp = {"format": FORMAT, "version": VERSION}
    return stamp | {name: value for name, value in arrays.items() if value is not None}


def from_record(record: Mapping[str, Any], origin: object, elements: int | None) -> ResponseTable:
    """The table among these named arrays. origin: what to call them in a message."""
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
    azimuths, elevations = (_angles(arrays, kind, origin) for kind in (_AZIMUTH, _ELEVATION))
    if azimuths is None and (elevations is not None or _named(arrays, _SPHERICAL)):
        raise CalibrationError(
            f"{origin} has angles, but no azimuths, and conventions differ. Save them as "
            "azimuths_deg, from broadside, and elevations_deg, from the horizontal."
        )
    table = _arranged(values, azimuths, elevations, elements, origin)
    if _short(name) == "steering_phase" and {"azim_range", "elev_range"} <= set(
        map(_short, arrays)
    ):
        table = _from_round_the_boresight(table)
    return _checked(table, origin)


def _short(name: str) -> str:
    return name.rpartition("/")[2].lower()


def _named(arrays: Mapping[str, Any], pattern: re.Pattern[str]) -> list[str]:
    return [name for name in arrays if pattern.fullmatch(_short(name))]


def _responses(arrays: Mapping[str, Any], origin: object) -> tuple[str, ComplexArray]:
    tables = {name: one for name, one in arrays.items() if np.squeeze(one).ndim in (2, 3)}
    complex_ones = [name for name, one in tables.items() if one.dtype.kind == "c"]
    names = [name for name in complex_ones if _short(name) == "responses"]
    names = names or complex_ones or _named(tables, _PHASES)
    if not names:
        raise CalibrationError(
            f"{origin} has no complex array of (elements, directions) or (elements, azimuths, "
            "elevations). Save one, or name a table of phases alone phases_rad or phases_deg."
        )
    if len(names) > 1:
        raise CalibrationError(
            f"{origin} has several arrays that could be the table: {', '.join(names[:6])}. "
            "Name the right one `responses`."
        )
    name, values = names[0], np.squeeze(tables[names[0]])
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
    """In degrees, with no axis of length 1."""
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
    if not unit and np.abs(values).max() < 6.3 and (values % 1).any():
        raise CalibrationError(
            f"{name} in {origin} could be in degrees or in radians. End its name in _deg or _rad."
        )
    return np.degrees(values) if unit == "rad" else values


def _grids(shape: tuple[int, ...], azimuths: RealArray, elevations: RealArray) -> Any:
    """Both angles of each direction, if they fit directions laid out in this shape."""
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
    """The documented order of the axes if it fits, and else the only other one that does."""
    fitting, level = [], np.zeros(1) if elevations is None else elevations
    for order in permutations(range(values.ndim)):
        turned = values.transpose(order)
        grids = () if azimuths is None else _grids(turned.shape[1:], azimuths, level)
        in_order = azimuths is not None or list(order[1:]) == sorted(order[1:])
        if grids is not None and in_order and elements in (None, len(turned)):
            fitting.append(ResponseTable(turned.reshape(len(turned), -1), *map(np.ravel, grids)))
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
    """Its azimuth turns from -x toward -z, and its elevation is 90° on the boresight."""
    x, y, z = table.directions.T
    return ResponseTable(table.responses, *angles_of(np.column_stack([-y, z, x])))


def _checked(table: ResponseTable, origin: object) -> ResponseTable:
    if table.elements > MAX_ELEMENTS:
        raise CalibrationError(
            f"The table in {origin} has {table.elements} elements, and the limit is "
            f"{MAX_ELEMENTS}. Its first axis must be the elements."
        )
    if table.elevations_deg is not None and np.abs(table.elevations_deg).max() > 90 + 1e-3:
        raise CalibrationError(
            f"{origin} has elevations beyond ±90°. Give them from the horizontal, not the zenith."
        )
    heard = table.responses.any(axis=0)
    if heard.sum() < 2 or table.responses.any(axis=1).sum() < 2:
        raise CalibrationError(
            f"The table in {origin} is nearly all zeros. It needs 2 elements and 2 directions."
        )
    angles = (
        one if one is None else one[heard] for one in (table.azimuths_deg, table.elevations_deg)
    )
    return ResponseTable(np.ascontiguousarray(table.responses[:, heard]), *angles)


def load_table(path: str | os.PathLike[str], elements: int | None = None) -> ResponseTable:
    """Read an array's measured responses from a .npy, .npz or .mat file, or from one of ours.

    elements: how many the array has, if that is known. It also settles the order of the axes.
    """
    return from_record(read_arrays(Path(path)), path, elements)


def save_table(table: ResponseTable, path: Path, *, zipped: bool = False) -> None:
    """Write a new HDF5 file, or an .npz file. An existing one is never replaced."""
    if zipped:
        with path.open("xb") as stream:
            np.savez(stream, **to_record(table))
        return
    with h5py.File(path, "x") as file:
        for name, value in to_record(table).items():
            if isinstance(value, np.ndarray):
                file.create_dataset(name, data=value, fletcher32=True)
            else:
                file.attrs[name] = value
