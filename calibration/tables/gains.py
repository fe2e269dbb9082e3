"""This module makes a calibration from the gains and phases that another tool measured.

docs/calibration.md lists the names that are accepted, and the sign convention.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.numerics import ComplexArray, RealArray, decibels, power
from calibration.channels import diagnosis
from calibration.channels.alignment import MAX_DELAY_SAMPLES
from calibration.errors import CalibrationError
from calibration.manifold import Manifold
from calibration.model import FROM_TABLE, Calibration
from calibration.placement import Placement
from calibration.setup import Setup
from calibration.tables.codebook_csv import column_numbers, element_order, header_and_rows
from calibration.tables.codebook_names import label_of
from calibration.tables.named_arrays import holds_arrays, read_arrays
from calibration.tables.reading import FULL_TURN_RAD, LISTED_NAMES
from calibration.tables.text import number_in

#: A table holds one or the other. These words in a name say which.
MEANINGS = {"errors": r"err(or)?s?", "corrections": r"corr(ection)?s?"}
#: Channels that work differ by far less than this, so a wider range is in the wrong unit.
MAX_RANGE_DB = 80.0
#: A row for each of 256 channels takes a small part of this.
MAX_TEXT_BYTES = 2**20
NOT_MEASURED = (
    "The calibration is a table of gains from another tool. It measured no noise, {}DC offset or "
    "IQ image, and has no intervals. The gains are used across the whole band, and the raw "
    "channels are taken as equally noisy. If they are not, the ROT reads too high."
)
_WHAT = "table of gains"
_USUAL = "channel, gain_db, phase_deg and delay_ns, or real and imag"
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_ROLES = {"index": "channel", "element": "channel", "azimuth": "phase", "phi": "phase"}
_READ = ("channel", "gain", "amplitude", "phase", "real", "imaginary", "delay", "complex")


@dataclass(frozen=True)
class _Column:
    """A _Column holds one number for each channel, with the name and the unit that it came with."""

    name: str
    unit: str
    values: Any


def _words(name: str) -> list[str]:
    """Return the words of a name such as `PhaseError (deg)`, in lower case."""
    name = re.sub("[µμ]", "u", name.rpartition("/")[2]).replace("dB", " db ").replace("°", " deg ")
    return re.findall("[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _role_and_unit(name: str) -> tuple[str, str]:
    """Return what a name says that its numbers are, and their unit. Either may be empty."""
    words = [w for w in _words(name) if not any(re.fullmatch(p, w) for p in MEANINGS.values())]
    if {"std", "sigma", "uncertainty", "noise", "snr", "dc", "iq"} & set(words):
        return "", ""
    if {"delay", "delays"} & set(words):
        return "delay", next((w for w in words if w in (*_SECONDS, "sample", "samples")), "")
    if words in (["rx"], ["port"], ["input"]):
        return "channel", ""
    label = label_of(" ".join(words)) if words or not _words(name) else None
    return ("", "") if label is None else (_ROLES.get(label.role, label.role), label.unit)


def _text_arrays(path: Path) -> list[tuple[str, Any]]:
    """Return a text file's columns with their names. A column of text has None for its numbers."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise CalibrationError(f"{path} is too large for a {_WHAT}. Give a row for each channel.")
    header, rows = header_and_rows(path)
    if not header:
        width = len(next(iter(rows.values())))
        columns = [column_numbers(rows, n, "", path) for n in range(width)]
        if len(rows) == 1:
            columns = [np.concatenate(columns)]
        if len(columns) > 2 or columns[-1].dtype.kind != "c":
            raise CalibrationError(
                f"{path} does not say what its columns hold. Add a header, such as {_USUAL}."
            )
        return list(zip(["channel", "gain"][-len(columns) :], columns, strict=True))
    arrays: list[tuple[str, Any]] = []
    for position, name in enumerate(header):
        role = _role_and_unit(name)[0]
        if role == "channel":  # They may be written as RX1 or ch 0.
            for row in rows.values():
                row[position] = re.sub(r"^[A-Za-z _]+(?=[0-9]+$)", "", row[position])
        has_numbers = all(number_in(row[position]) is not None for row in rows.values())
        if role in _READ or has_numbers:
            arrays.append((name, column_numbers(rows, position, name, path)))
        else:
            arrays.append((name, None))
    return arrays


def _columns(path: Path, elements: int, are: str) -> tuple[dict[str, _Column], list[str]]:
    """Return the file's columns by role, and the names of those that are not used."""
    arrays = (
        list(read_arrays(path, _WHAT).items()) if holds_arrays(path, _WHAT) else _text_arrays(path)
    )
    columns: dict[str, _Column] = {}
    unused = []
    for name, given in arrays:
        values, (role, unit) = np.squeeze(given), _role_and_unit(name)
        if values.dtype.kind == "c" and role in ("", "gain", "weights") and not unit:
            role = "complex" if role or values.shape == (elements,) else ""
        if role not in _READ or values.dtype.kind not in "iufc" or not values.ndim:
            is_blank = values.dtype.kind == "U" and not any(values.flat)
            unused += [] if role == "note" or is_blank else [name]
            continue
        for meaning, pattern in MEANINGS.items():
            if meaning != are and any(re.fullmatch(pattern, word) for word in _words(name)):
                raise CalibrationError(
                    f"{path} has {name!r}, but the gains were given as {are}. Give them as "
                    f"{meaning}, or change that name."
                )
        if values.shape != (elements,):
            raise CalibrationError(
                f"{name!r} in {path} has {' by '.join(map(str, values.shape))} values, and the "
                f"array has {elements} channels. Give one for each channel, the first included."
            )
        if not np.isfinite(values).all() or (role != "complex" and values.imag.any()):
            kind = "finite" if role == "complex" else "real, finite"
            raise CalibrationError(f"{name!r} in {path} must hold {kind} numbers. Mend it.")
        earlier = columns.get(role)
        # The nameless column in which pandas numbers the rows gives way to a named one.
        if earlier and _words(earlier.name) not in ([], ["unnamed"]):
            raise CalibrationError(
                f"{path} has both {earlier.name!r} and {name!r}. Keep one of them."
            )
        values = values.astype(complex) if role == "complex" else values.real.astype(float)
        columns[role] = _Column(name, unit, values)
    return columns, unused


def _amplitudes(column: _Column, role: str, path: Path) -> RealArray:
    """Return a column of gains or amplitudes as ratios of voltage."""
    if column.unit == "db":
        levels_db = np.maximum(column.values - column.values.max(), -2 * MAX_RANGE_DB)
        return np.asarray(10 ** (levels_db / 20))
    if (column.unit == "linear" or role == "amplitude") and (column.values >= 0).all():
        return np.asarray(column.values)
    raise CalibrationError(
        f"{column.name!r} in {path} could be in dB or linear. Name it gain_db, or amplitude if it "
        "is a ratio of voltages."
    )


def _phases_rad(column: _Column, path: Path) -> RealArray:
    """Return a column of phases in radians. With no unit, only a large one shows degrees."""
    if column.unit == "rad":
        return np.asarray(column.values)
    if column.unit == "deg" or not 0 < np.abs(column.values).max() < FULL_TURN_RAD:
        return np.asarray(np.radians(column.values))
    raise CalibrationError(
        f"{column.name!r} in {path} could be in degrees or radians. End its name in _deg or _rad."
    )


def _complex_gains(columns: dict[str, _Column], path: Path) -> ComplexArray:
    """Return the complex gains, from whichever one form the columns give them in."""
    roles = sorted(columns.keys() - {"channel", "delay"})
    if roles == ["complex"]:
        return np.asarray(columns["complex"].values)
    if roles == ["imaginary", "real"]:
        return np.asarray(columns["real"].values + 1j * columns["imaginary"].values)
    if roles in (["phase"], ["gain", "phase"], ["amplitude", "phase"]):
        sizes = 1.0 if roles == ["phase"] else _amplitudes(columns[roles[0]], roles[0], path)
        return np.asarray(sizes * np.exp(1j * _phases_rad(columns["phase"], path)))
    found = " and ".join(repr(columns[role].name) for role in roles) or "no gains or phases"
    raise CalibrationError(
        f"{path} has {found}. Give the gains in one form: gain_db and phase_deg, real and imag, "
        "or complex numbers named gain."
    )


def _delays_samples(column: _Column, setup: Setup, path: Path) -> RealArray:
    """Return a column of delays in samples."""
    if not column.unit:
        raise CalibrationError(
            f"{column.name!r} in {path} has no unit. End its name in _samples, _ns or _s."
        )
    scale = _SECONDS[column.unit] * setup.sample_rate_hz if column.unit in _SECONDS else 1.0
    if np.ptp(column.values) * scale > MAX_DELAY_SAMPLES:
        raise CalibrationError(
            f"The delays in {path} differ by {np.ptp(column.values) * scale:.3g} samples, and the "
            f"limit is {MAX_DELAY_SAMPLES}. Check the unit of {column.name!r}."
        )
    return np.asarray(column.values * scale)


def load_gains(file: str | os.PathLike[str], setup: Setup, are: str) -> Calibration:
    """Return the calibration that a CSV, .mat, .npy or .npz file of gains stands for.

    are: "errors", if channel n delivers its input times g_n, or "corrections", if its samples are
        to be multiplied by g_n. A phase p means exp(+i p), and a positive delay means later.
    """
    path, elements = Path(file), setup.elements
    columns, unused = _columns(path, elements, are)
    gain, delays = _complex_gains(columns, path), np.full(elements, np.nan)
    if "delay" in columns:
        delays = _delays_samples(columns["delay"], setup, path)
    if "channel" in columns:
        order = element_order(columns["channel"].values, repr(columns["channel"].name), path)
        gain, delays = gain[order], delays[order]
    live = gain != 0
    if live.sum() < 2 or np.ptp(decibels(power(gain[live] / np.abs(gain).max()))) > MAX_RANGE_DB:
        raise CalibrationError(
            f"The gains in {path} must be within {MAX_RANGE_DB:g} dB of each other, on at least 2 "
            "channels. Check their unit. An amplitude of 0 leaves a channel out."
        )
    first = live.argmax()
    gain, delays = gain / gain[first], np.where(live, delays - delays[first], np.nan)
    if are == "corrections":
        gain[live], delays = 1 / gain[live], 0 - delays
    states = tuple("ok" if is_live else "dead" for is_live in live)
    status = diagnosis.with_weakness(states, gain, setup.polarization_masks)
    warnings = [NOT_MEASURED.format("" if "delay" in columns else "delay, ")]
    if columns.keys() <= {"channel", "delay", "phase"}:
        warnings.append("The table has phases alone, so the channels' gains are taken as equal.")
    if unused:
        more = "..." if len(unused) > LISTED_NAMES else ""
        warnings.append(f"Not used from {path.name}: {', '.join(unused[:LISTED_NAMES])}{more}.")
    unknown = np.full(elements, np.nan)
    measures = "gain_db phase_deg delay_samples ripple_db image dc_offset noise_power_db"
    return Calibration(
        setup=setup,
        gain=gain,
        delay_samples=delays,
        ripple=np.ones((elements, 1), dtype=complex),
        band=np.zeros(1),
        image=unknown.astype(complex),
        dc_offset=np.zeros(elements, dtype=complex),
        mirrored=np.zeros(elements, dtype=bool),
        noise_power=live.astype(float),
        snr_db=unknown,
        status=status,
        uncertainty=dict.fromkeys(measures.split(), unknown),
        manifold=Manifold.ideal(elements),
        noise_source="none",
        reference_kind=FROM_TABLE,
        placements=(Placement(splitter=True),),  # Like a splitter's, the gains hold no geometry.
        warnings=(*warnings, *diagnosis.channel_warnings(status, live)),
    )
