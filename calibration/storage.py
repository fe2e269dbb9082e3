"""A calibration as an HDF5 group: the root of its own file, or a group inside a capture."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from calibration.errors import CalibrationError
from calibration.model import Calibration, Setup

FORMAT = "sdr-testbed calibration"
VERSION = 1
_ARRAYS = ("gain", "delay_samples", "dc_offset", "noise_power", "snr_db")
_ATTRIBUTES = ("noise_source", "reference_kind", "reference_angle_deg", "created")
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError)


def to_record(calibration: Calibration) -> dict[str, Any]:
    """Arrays are the group's datasets; numbers and text are its attributes."""
    return {
        "format": FORMAT,
        "version": VERSION,
        **asdict(calibration.setup),
        **{name: getattr(calibration, name) for name in _ARRAYS + _ATTRIBUTES},
        "status": np.array(calibration.status, dtype="S"),
        "warnings": json.dumps(calibration.warnings),
    }


def from_record(record: Mapping[str, Any], origin: Path) -> Calibration:
    if str(record.get("format")) != FORMAT:
        raise CalibrationError(
            f"{origin} is not a calibration. Give a file that `testbed calibrate` wrote."
        )
    try:
        if record["version"] > VERSION:
            raise CalibrationError(
                f"{origin} has calibration format {record['version']}, and this release reads "
                f"up to {VERSION}. Upgrade sdr-testbed."
            )
        calibration = Calibration(
            setup=Setup(**{item.name: record[item.name] for item in fields(Setup)}),
            status=tuple(status.decode() for status in record["status"]),
            warnings=tuple(json.loads(record["warnings"])),
            **{name: record[name] for name in _ARRAYS + _ATTRIBUTES},
        )
        if _is_sound(calibration):
            return calibration
    except _DAMAGE as error:
        raise _damaged(origin) from error
    raise _damaged(origin)


def _is_sound(calibration: Calibration) -> bool:
    arrays = [getattr(calibration, name) for name in _ARRAYS] + [calibration.live]
    if any(array.shape != (calibration.setup.elements,) for array in arrays):
        return False
    positive = np.abs([calibration.gain, calibration.noise_power])[:, calibration.live]
    finite = np.isfinite([calibration.dc_offset, calibration.noise_power, calibration.gain]).all()
    return bool(finite and (positive > 0).all() and not np.isinf(calibration.delay_samples).any())


def _damaged(origin: Path) -> CalibrationError:
    return CalibrationError(
        f"The calibration in {origin} is damaged or truncated. "
        "Copy it again, or run `testbed calibrate`."
    )


def save(calibration: Calibration, path: Path) -> None:
    """Write a new file. An existing one is never replaced."""
    with h5py.File(path, "x") as file:
        for name, value in to_record(calibration).items():
            if isinstance(value, np.ndarray):
                file.create_dataset(name, data=value, fletcher32=True)
            else:
                file.attrs[name] = value


def load(path: str | os.PathLike[str]) -> Calibration:
    """Read a file that `testbed calibrate` wrote."""
    origin = Path(path)
    if not origin.is_file():
        raise CalibrationError(
            f"There is no calibration file {origin}. Check the name, or run `testbed calibrate`."
        )
    record: dict[str, Any] = {}
    try:
        if h5py.is_hdf5(origin):
            with h5py.File(origin, "r") as file:
                for name, value in file.attrs.items():
                    record[name] = value.item() if isinstance(value, np.generic) else value
                if str(record.get("format")) == FORMAT:
                    record |= {name: dataset[()] for name, dataset in file.items()}
    except _DAMAGE as error:
        raise _damaged(origin) from error
    return from_record(record, origin)
