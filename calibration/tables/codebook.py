"""This module reads the file of beams that an array can take.

The array's output is w^H x, so the weights of a beam toward a direction are that direction's
steering vector. docs/analog.md lists the names and shapes that are accepted.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.array.response_table import unit_vectors
from analysis.hybrid.codebook import Codebook
from analysis.numerics import ComplexArray, IntArray, RealArray, power
from calibration.errors import CalibrationError
from calibration.setup import Setup
from calibration.tables.codebook_csv import check_beam_count, read_csv
from calibration.tables.codebook_names import label_of
from calibration.tables.named_arrays import holds_arrays, read_arrays
from calibration.tables.reading import FULL_TURN_RAD, ROUNDING_DEG

#: The hardware's numbers for its beams fit in a signed word of 32 bits.
MAX_INDEX = 2**31 - 1
#: Columns are beams if plane waves explain this share of them, as with 2-bit phases (0.81) ...
MIN_STEERED_SHARE = 0.75
#: ... and leave at most this fraction of what they leave of the rows, less a margin for the grid.
MAX_MISFIT_RATIO, MISFIT_MARGIN = 0.5, 0.02
#: Plane waves are tried at so many sines for each wavelength of aperture, up to a total.
SINES_PER_WAVELENGTH, MAX_DIRECTIONS = 16, 2**14
#: Beam chips take codes of up to 6 bits, and phases that people type are multiples of 5°.
MAX_CODE, ROUND_DEG = 63, 5
_LEVELS = ("gain", "amplitude", "attenuation")


@dataclass(frozen=True)
class _Part:
    """A _Part is one array of the file, with the unit that its name states."""

    name: str
    unit: str
    values: Any


def _parts(arrays: dict[str, Any], path: Path) -> dict[str, _Part]:
    """Return the arrays by their roles. Text, and lone numbers with no role, are only notes."""
    parts: dict[str, _Part] = {}
    for name, stored in arrays.items():
        label, values = label_of(name.rpartition("/")[2]), np.squeeze(stored)
        role, kind = label.role, values.dtype.kind
        is_note = role == "note" or (kind in "US" and not role) or not values.size
        if is_note or (values.size == 1 and role not in ("azimuth", "elevation", "phi")):
            continue
        if values.ndim == 2 and (role in ("", "index") or (kind == "c" and role == "azimuth")):
            role = "weights"
        if role in ("", "unknown", "mode", "element") or kind not in "biufc" or values.ndim > 2:
            raise CalibrationError(
                f"{name} in {path}, of shape {values.shape}, is no known part of a codebook. "
                "Leave it out, or save it as weights, phases_deg or gains_db of (beams, "
                "elements), or as indices, azimuths_deg or elevations_deg."
            )
        if role in parts:
            raise CalibrationError(f"{path} has both {parts[role].name} and {name}. Keep one.")
        check_beam_count(max(values.shape, default=1), path)
        if kind == "c" and role != "weights":
            raise CalibrationError(f"{name} in {path} is complex. Name complex weights `weights`.")
        values = values.astype(complex if kind == "c" else float)
        is_off = values == {"gain": -np.inf, "attenuation": np.inf}.get(role, np.nan)
        if not (np.isfinite(values) | is_off).all():
            raise CalibrationError(f"{name} in {path} holds NaN or infinity. Put numbers there.")
        parts[role] = _Part(name, label.unit, values)
    return parts


def _degrees(part: _Part, path: Path, *, is_phase: bool) -> RealArray:
    """Return angles in degrees. Refuse those with no unit that may as well be radians."""
    values = part.values
    is_small = np.abs(values).max() < FULL_TURN_RAD
    if not part.unit and is_small and (values if is_phase else values % 1).any():
        mend = ", and write weights as complex numbers" if is_phase else ""
        raise CalibrationError(
            f"The values of {part.name} in {path} all lie within ±2π, so they may not be "
            f"degrees. Put _deg or _rad in the name of the array or of each column{mend}."
        )
    return np.asarray(np.degrees(values) if part.unit == "rad" else values)


def _amplitudes(role: str, part: _Part, path: Path) -> RealArray:
    """Return the linear amplitudes that gains, amplitudes or attenuations stand for."""
    values = part.values
    is_linear = part.unit == "linear" or (role == "amplitude" and part.unit != "db")
    is_fraction = 0 <= values.min() < values.max() <= 1
    if (is_linear and (values.min() < 0 or role == "attenuation")) or (
        role == "gain" and not part.unit and is_fraction
    ):
        raise CalibrationError(
            f"{part.name} in {path} could be linear or in dB. Name it gain_db, attenuation_db, "
            "or amplitude for linear values, which cannot be negative."
        )
    if is_linear:
        return np.asarray(values)
    gains_db = np.nan_to_num(-values if role == "attenuation" else values)
    return np.where(np.isfinite(values), 10 ** ((gains_db - gains_db.max()) / 20), 0)


def _steering(setup: Setup, directions: RealArray) -> ComplexArray:
    """Return the (directions, elements) steering vectors toward those unit vectors."""
    return np.exp(2j * np.pi * directions @ setup.places_m.T / setup.wavelength_m)


def _toward_directions(parts: dict[str, _Part], setup: Setup, path: Path) -> ComplexArray:
    """Return the weights of a file that gives only the beams' directions."""
    theta = parts.get("theta")
    # Alone and signed, theta can only be from broadside.
    is_signed = theta is not None and theta.values.min() < 0 and "azimuth" not in parts
    if "phi" in parts or (theta and not is_signed):
        raise CalibrationError(
            f"{path} gives theta or phi, whose conventions differ. Save the directions as "
            "azimuth_deg, from broadside, and elevation_deg, from the horizontal."
        )
    if not (part := parts.get("azimuth", theta)):
        raise CalibrationError(
            f"{path} has no beams. Give complex weights, phases_deg, or azimuths_deg."
        )
    azimuths = np.atleast_1d(_degrees(part, path, is_phase=False))
    up = _degrees(parts["elevation"], path, is_phase=False) if "elevation" in parts else np.zeros(1)
    if max(azimuths.ndim, up.ndim) > 1 or len({azimuths.size, up.size} - {1}) > 1:
        raise CalibrationError(
            f"{path} has {azimuths.size} azimuths and {up.size} elevations. List both as "
            "vectors, with one value for each beam."
        )
    azimuths, up = np.broadcast_arrays(azimuths, up)
    # An array in one upright plane cannot tell front from back, so 0 to 180 is another convention.
    is_behind = np.cos(np.radians(azimuths)).min() < -np.radians(ROUNDING_DEG)
    if (is_behind and not setup.places_m[:, 1].any()) or np.abs(up).max() > 90 + ROUNDING_DEG:
        raise CalibrationError(
            f"{path} has directions beyond ±90°. Give azimuths from broadside, and elevations "
            "from the horizontal."
        )
    return _steering(setup, unit_vectors(azimuths, up))


def _given_weights(parts: dict[str, _Part], path: Path) -> ComplexArray | None:
    """Return the weights before any gains, or None if the file gives only directions."""
    given = [role for role in ("weights", "real", "imaginary", "phase") if role in parts]
    if not given:
        return None
    first, last = parts[given[0]], parts[given[-1]]
    values = np.concatenate([first.values.ravel(), last.values.ravel()])
    is_whole = np.isin(values, range(MAX_CODE + 1)).all() and values.real.max() > FULL_TURN_RAD
    if is_whole and not first.unit and (values.real % ROUND_DEG).any():
        raise CalibrationError(
            f"{first.name} in {path} holds only whole numbers from 0 to {MAX_CODE}, like a chip's "
            "codes. Convert them to signed parts, or to phases with _deg in their name."
        )
    if given == ["real", "imaginary"] and first.values.shape == last.values.shape:
        return np.asarray(first.values + 1j * last.values)
    if given not in (["weights"], ["phase"]):
        listed = " and ".join(f"{parts[role].name} {parts[role].values.shape}" for role in given)
        raise CalibrationError(
            f"{path} has {listed}. Give one of these: complex weights, phases, or both real and "
            "imaginary parts of one shape."
        )
    if first.values.dtype.kind == "c":
        return np.asarray(first.values)
    return np.exp(1j * np.radians(_degrees(first, path, is_phase=True)))


def _misfit(weights: ComplexArray, setup: Setup) -> float:
    """Return the share of the rows' phases that one plane wave for each row leaves unexplained."""
    mask = setup.polarization_masks[0]
    phasors = np.exp(1j * np.angle(weights[:, mask] if weights.shape[1] == len(mask) else weights))
    sizes = 1 + SINES_PER_WAVELENGTH * np.ptp(setup.places_m, axis=0)[::2] / setup.wavelength_m
    sizes /= max(1, sizes.prod() / MAX_DIRECTIONS) ** (1 / max(1, (sizes > 1).sum()))
    sines = (np.linspace(-1, 1, int(size)) if size >= 2 else np.zeros(1) for size in sizes)
    x, z = map(np.ravel, np.meshgrid(*sines))
    directions = np.column_stack([x, np.sqrt((1 - x**2 - z**2).clip(min=0)), z])
    matches = power(phasors @ _steering(setup, directions)[:, mask].conj().T)
    return float(1 - matches.max(axis=1).mean() / mask.sum() ** 2)


def _columns_are_beams(
    weights: ComplexArray, parts: dict[str, _Part], counts: set[int], setup: Setup
) -> bool:
    """Tell whether a matrix has a column for each beam. If nothing shows that, it has a row."""
    rows, columns = weights.shape
    if rows not in counts or columns not in counts:
        return rows in counts
    listed = [parts[role].values.size for role in ("index", "azimuth") if role in parts]
    if rows != columns and listed:
        return bool(listed[0] == columns)
    of_rows, of_columns = _misfit(weights, setup), _misfit(weights.T, setup)
    return of_columns < min(1 - MIN_STEERED_SHARE, MAX_MISFIT_RATIO * of_rows - MISFIT_MARGIN)


def _with_gains(
    weights: ComplexArray, parts: dict[str, _Part], is_text: bool, path: Path
) -> ComplexArray:
    """Return the weights times each gain, which is for every weight, beam or element."""
    for role in (role for role in (*_LEVELS, "off") if role in parts):
        part = parts[role]
        factors = part.values == 0 if role == "off" else _amplitudes(role, part, path)
        if factors.ndim == 1 and (is_text or len(factors) != weights.shape[1]):
            factors = factors[:, None]
        is_unclear = factors.shape == (len(weights),) and np.ptp(factors * 1.0) > 0
        fitting = (weights.shape, (len(weights), 1), weights.shape[1:])
        if is_unclear or factors.shape not in fitting:
            raise CalibrationError(
                f"{part.name} in {path} has shape {part.values.shape}. Give one value for each "
                f"of the {len(weights)} beams and {weights.shape[1]} elements, as a matrix."
            )
        weights = weights * factors
    return weights


def _indices(part: _Part | None, beams: int, path: Path) -> IntArray:
    """Return the hardware's number for each beam. Unless listed, they count from 0."""
    if part is None:
        return np.arange(beams)
    values = part.values
    if values.shape != (beams,) or (values != np.rint(values).clip(0, MAX_INDEX)).any():
        raise CalibrationError(
            f"{part.name} in {path} must give each of the {beams} beams a whole number, "
            f"from 0 to {MAX_INDEX}. If it holds no indices, rename it."
        )
    numbers, times = np.unique(values, return_counts=True)
    if times.max() > 1:
        raise CalibrationError(
            f"{path} repeats the index {numbers[times.argmax()]:.0f}. Give each beam its own."
        )
    return np.asarray(values, dtype=int)


def _for_all_elements(weights: ComplexArray, setup: Setup) -> ComplexArray:
    """Return weights for every element. Those for one polarization serve both."""
    if weights.shape[1] == setup.elements:
        return weights
    masks = setup.polarization_masks
    return np.asarray(weights[:, (masks.cumsum(axis=1) * masks).sum(axis=0) - 1])


def load_codebook(path: str | os.PathLike[str], setup: Setup) -> Codebook:
    """Return the codebook in a CSV, .mat or .npz file, scaled to a largest magnitude of 1."""
    path, sizes = Path(path), set(setup.polarization_masks.sum(axis=1).tolist())
    counts = {setup.elements} | (sizes if len(sizes) == 1 else set())
    is_text = not holds_arrays(path, "codebook")
    arrays, is_oriented = (
        read_csv(path, counts) if is_text else (read_arrays(path, "codebook"), False)
    )
    parts = _parts(arrays, path)
    weights = _given_weights(parts, path)
    if weights is None:
        weights = _toward_directions(parts, setup, path)
    elif (
        weights.ndim == 2 and not is_oriented and _columns_are_beams(weights, parts, counts, setup)
    ):
        weights = weights.T
        parts = {role: replace(part, values=part.values.T) for role, part in parts.items()}
    if weights.ndim != 2 or weights.shape[1] not in counts or len(weights) < 2:
        raise CalibrationError(
            f"The beams in {path} have shape {weights.shape}, and the array has {setup.elements} "
            "elements. Give 2 or more beams with a weight for each element, or check [array]."
        )
    weights = _for_all_elements(_with_gains(weights, parts, is_text, path), setup)
    indices = _indices(parts.get("index"), len(weights), path)
    peaks = np.abs(weights).max(axis=1)
    if not peaks.all():
        raise CalibrationError(
            f"Beam {indices[peaks.argmin()]} in {path} is all zeros. Leave it out, and list the "
            "indices of the others."
        )
    return Codebook(np.ascontiguousarray(weights / peaks.max()), indices)
