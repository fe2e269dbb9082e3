"""This module stores a calibration as an HDF5 group, in its own file or inside a capture."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, fields
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from analysis.array.response_table import ResponseTable
from analysis.hybrid.stage import GainLaw
from calibration.channels.alignment import MAX_LATE_SAMPLES
from calibration.errors import CalibrationError
from calibration.hdf5_file import (
    CHECKSUMS,
    DAMAGE,
    LOGGER,
    checked_attributes,
    is_marked,
    write_record,
)
from calibration.manifold import Manifold
from calibration.model import FROM_TABLE, Analog, Calibration
from calibration.placement import Placement
from calibration.setup import Setup
from calibration.tables import reading

FORMAT = "sdr-testbed calibration"
VERSION = 5
#: A file gets the lowest version that holds it, so that older releases read all that they can.
DIGITAL_VERSION, HYBRID_VERSION, ANY_DIRECTION_VERSION, TABLE_VERSION = 1, 2, 3, 4
PANEL_VERSION = ANALOG_VERSION = GIVEN_GAINS_VERSION = 5
_ARRAYS = (
    "gain",
    "delay_samples",
    "ripple",
    "image",
    "dc_offset",
    "mirrored",
    "noise_power",
    "snr_db",
)
_OTHERS = ("band", "noise_source", "reference_kind", "created")
_SETUP = tuple(item.name for item in fields(Setup) if item.name not in ("chain_of", "polarization"))
#: Files without checksums hold no other standard deviations than these.
_SIGMAS = {
    "dc_offset",
    "delay_samples",
    "gain_db",
    "image",
    "noise_power_db",
    "offsets_m",
    "phase_deg",
    "ripple_db",
}
_SIGMA, _TABLE = "sigma_", "table_"
#: No measurement gives a delay near this. A longer one is damage, and would make the FFT huge.
MAX_STORED_DELAY_SAMPLES = 2 * MAX_LATE_SAMPLES
#: Every real rig lies far inside these, and a flipped bit in an exponent mostly lands outside.
POSSIBLE = {"spacing_m": (1e-9, 1e6), "carrier_hz": (1e-3, 1e15), "sample_rate_hz": (1e-3, 1e15)}


def _analog_record(calibration: Calibration) -> dict[str, Any]:
    analog = calibration.analog
    if analog is None:
        return {}
    return {
        "chain_of": np.array(calibration.setup.chain_of),
        "chain_noise_power": analog.chain_noise_power,
        "settings": analog.settings,
        **({"trusts_codebook": True} if analog.trusts_codebook else {}),
        **{f"law_{name}": value for name, value in asdict(analog.law).items()},
    }


def _analog(record: Mapping[str, Any]) -> Analog | None:
    """Return the record's analog stage, if it has one. Raise ValueError if that is unsound."""
    if "chain_of" not in record:
        return None
    law = GainLaw(**{item.name: record[f"law_{item.name}"] for item in fields(GainLaw)})
    floor, chain_of = record["chain_noise_power"], record["chain_of"].tolist()
    numbers = np.concatenate([law.levels + law.responses, floor])
    whole = len(chain_of) == record["elements"] and set(chain_of) == set(range(len(floor)))
    if not (whole and np.isfinite(numbers).all() and law.phase_sign in (1, -1)):
        raise ValueError
    return Analog(law, floor, record["settings"], bool(record.get("trusts_codebook")))


def _table_record(table: ResponseTable | None) -> dict[str, Any]:
    return {_TABLE + key: one for key, one in (reading.to_record(table) if table else {}).items()}


def _table(record: Mapping[str, Any], origin: Path) -> ResponseTable | None:
    """Return the record's response table, if it has one."""
    own = {key.removeprefix(_TABLE): one for key, one in record.items() if key.startswith(_TABLE)}
    return reading.from_record(own, origin, record["elements"]) if own else None


def _version(calibration: Calibration) -> int:
    """Return the lowest version of the format that holds this calibration."""
    setup = calibration.setup
    if setup.polarization or (setup.positions_m and calibration.manifold.coupling.size):
        return PANEL_VERSION
    if setup.is_analog or (calibration.analog and calibration.analog.trusts_codebook):
        return ANALOG_VERSION
    if calibration.reference_kind == FROM_TABLE:  # Older readers would trust its noise power.
        return GIVEN_GAINS_VERSION
    if calibration.table is not None:
        return TABLE_VERSION
    if any(p.elevation_deg or abs(p.angle_deg) > 90 for p in calibration.placements):
        return ANY_DIRECTION_VERSION
    return DIGITAL_VERSION if calibration.analog is None else HYBRID_VERSION


def _placement_record(placement: Placement) -> dict[str, Any]:
    """Return a placement's fields, without an elevation of zero.

    Versions 1 and 2 have no elevation, and their readers take an unknown key for damage.
    """
    return {k: value for k, value in asdict(placement).items() if value or k != "elevation_deg"}


def to_record(calibration: Calibration) -> dict[str, Any]:
    """Return the calibration as named values: arrays for datasets, and the rest for attributes."""
    polarization = calibration.setup.polarization
    return {
        "format": FORMAT,
        "version": _version(calibration),
        **{name: getattr(calibration.setup, name) for name in _SETUP},
        **asdict(calibration.manifold),
        **{name: getattr(calibration, name) for name in _ARRAYS + _OTHERS},
        **{_SIGMA + name: sigma for name, sigma in calibration.uncertainty.items()},
        "gains_db": np.array(calibration.setup.gains_db, dtype=float),
        "positions_m": np.array(calibration.setup.positions_m, dtype=float).reshape(-1, 3),
        "status": np.array(calibration.status, dtype="S"),
        "placements": json.dumps(list(map(_placement_record, calibration.placements))),
        "warnings": json.dumps(calibration.warnings),
        **({"polarization": np.array(polarization)} if polarization else {}),
        **_analog_record(calibration),
        **_table_record(calibration.table),
    }


def from_record(record: Mapping[str, Any], origin: Path) -> Calibration:
    """Return the calibration in a record from `to_record`. Messages name it by `origin`."""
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
        setup = {name: record[name] for name in _SETUP}
        analog = _analog(record)
        setup["chain_of"] = tuple(record["chain_of"].tolist()) if analog else ()
        setup["gains_db"] = tuple(record["gains_db"].tolist())
        setup["positions_m"] = tuple(map(tuple, record["positions_m"].tolist()))
        setup["polarization"] = tuple(map(int, record.get("polarization", ())))
        calibration = Calibration(
            setup=Setup(**setup),
            analog=analog,
            table=_table(record, origin),
            manifold=Manifold(**{item.name: record[item.name] for item in fields(Manifold)}),
            status=tuple(status.decode() for status in record["status"]),
            uncertainty={
                name.removeprefix(_SIGMA): value
                for name, value in record.items()
                if name.startswith(_SIGMA)
            },
            placements=tuple(Placement(**item) for item in json.loads(record["placements"])),
            warnings=tuple(json.loads(record["warnings"])),
            **{name: record[name] for name in _ARRAYS + _OTHERS},
        )
        if _is_sound(calibration):
            return calibration
    except DAMAGE as error:
        raise _damaged(origin) from error
    raise _damaged(origin)


def _agrees_with_itself(calibration: Calibration, record: Mapping[str, Any]) -> bool:
    """Return whether a file that has no checksums is as `testbed calibrate` would write it."""
    setup = calibration.setup
    try:
        datetime.fromisoformat(calibration.created)
        (setup.radio + record["placements"] + record["warnings"]).encode()
    except ValueError:
        return False
    if setup.positions_m:
        placed = setup.placed_at(setup.positions_m, polarization=setup.polarization)
        if placed.positions_m and not math.isclose(placed.spacing_m, setup.spacing_m):
            return False
    # With a damaged name, an array would be missed in silence, or taken for another sigma.
    arrays = {name for name, value in record.items() if isinstance(value, np.ndarray)}
    sigmas = calibration.uncertainty.keys()
    return bool(
        record["version"] >= 1 and arrays <= to_record(calibration).keys() and sigmas <= _SIGMAS
    )


def _is_sound(calibration: Calibration) -> bool:
    """Return whether the calibration's shapes and values allow it to be applied."""
    elements = calibration.setup.elements
    finite = ("gain", "ripple", "dc_offset", "noise_power")
    return bool(
        all(len(getattr(calibration, name)) == elements for name in (*_ARRAYS, "status"))
        and all(np.isfinite(getattr(calibration, name)).all() for name in finite)
        and len(calibration.setup.polarization) in (0, elements)
        and calibration.live.sum() >= 2
        and (calibration.noise_power[calibration.live] > 0).all()
        and np.abs(calibration.known_delays).max() <= MAX_STORED_DELAY_SAMPLES
        and sorted(calibration.manifold.order) == list(range(elements))
        and all(low < getattr(calibration.setup, n) < high for n, (low, high) in POSSIBLE.items())
        and calibration.noise_source in ("quiet", "reference", "none")
        and calibration.reference_kind in ("tone", "sequence", "noise", FROM_TABLE)
    )


def is_calibration(path: Path) -> bool:
    """Return whether the file is marked as a calibration. Nothing else in it is checked."""
    try:
        return is_marked(path, FORMAT)
    except DAMAGE:
        return False


def _damaged(origin: Path) -> CalibrationError:
    return CalibrationError(
        f"The calibration in {origin} is damaged or truncated. "
        "Copy it again, or run `testbed calibrate`."
    )


def save(calibration: Calibration, path: Path) -> None:
    """Write a new file. An existing one is never replaced."""
    write_record(to_record(calibration), path)


def load(path: str | os.PathLike[str]) -> Calibration:
    """Read a file that `testbed calibrate` wrote."""
    origin = Path(path)
    if not origin.is_file():
        raise CalibrationError(
            f"There is no calibration file {origin}. Check the name, or run `testbed calibrate`."
        )
    record: dict[str, Any] = {}
    try:
        if h5py.is_hdf5(origin) and is_marked(origin, FORMAT):
            record = checked_attributes(origin)
            with h5py.File(origin, "r") as file:
                record |= {name: file[name][()] for name in file}
    except DAMAGE as error:
        raise _damaged(origin) from error
    calibration = from_record(record, origin)
    if CHECKSUMS not in record:
        if not _agrees_with_itself(calibration, record):
            raise _damaged(origin)
        if unknown := ", ".join(sorted(record.keys() - to_record(calibration).keys())):
            LOGGER.warning(
                f"{origin} is damaged, or was edited: {unknown} is not ours, and is ignored."
            )
    return calibration
