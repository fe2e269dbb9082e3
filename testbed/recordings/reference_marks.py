"""This module notes in an imported capture's header where the calibration signal came from."""

from typing import Any

import numpy as np

from analysis.array.geometry import PlacedArray
from calibration import Setup
from captures.importers.source import Bearing, Source
from testbed.feedback import Warnings

#: Positions in a file are rounded or measured, so a line counts as even within this tolerance.
LINE_TOLERANCE = 0.02
#: A source nearer than this to the array's centre has no direction.
LEAST_RANGE_M = 1e-6


def _placement(bearing: Bearing, source: Source, setup: Setup) -> dict[str, Any]:
    """Return the angles and the range from the array's centre, as `calibrate --from` takes them."""
    places, toward, range_m = source.positions_m, np.array(bearing.toward), bearing.range_m
    if range_m is not None and places is not None:
        point = range_m * toward - places.mean(axis=0)
        range_m = float(np.linalg.norm(point))
        if range_m < LEAST_RANGE_M:
            return {}
        toward = point / range_m
    if setup.positions_m:
        angles = np.arctan2(-toward[0], toward[1]), np.arcsin(np.clip(toward[2], -1, 1))
    else:  # A line sees only the angle from its own broadside, whichever way it lies.
        is_line = places is not None and PlacedArray.of(places).even_spacing(LINE_TOLERANCE)
        along = places[-1] - places[0] if places is not None and is_line else np.eye(3)[0]
        angles = np.arcsin(np.clip(-toward @ along / np.linalg.norm(along), -1, 1)), 0.0
    azimuth, elevation = (round(float(np.degrees(angle)), 9) + 0.0 for angle in angles)
    marks = {"reference_elevation_deg": elevation, "reference_range_m": range_m}
    return {"reference_angle_deg": azimuth} | {key: value for key, value in marks.items() if value}


def reference_marks(
    source: Source, span: range, setup: Setup, warnings: Warnings
) -> dict[str, Any]:
    """Return what analysis and calibration must know of the segments that hold a reference."""
    parts = source.parts(span)
    references = [(part, segment.bearing) for part, segment in parts if segment.reference]
    if not references:
        return {}
    marks = {"reference_angle_deg": None, "has_scene": len(references) < len(parts)}
    if marks["has_scene"]:
        warnings.add(
            "Part of the recording is marked as a calibration signal. `testbed calibrate --from` "
            "uses that part, and analysis the rest."
        )
    first, bearing = references[0]
    if any(other != bearing for _, other in references):
        warnings.add(
            "The calibration signal comes from several directions. To calibrate from them, import "
            f"each by itself, as with --samples {first.start}:{first.stop}."
        )
        return marks
    if bearing is None:
        return marks
    if not any(bearing.toward):
        warnings.add(
            "The calibration frames hold the receiver's own noise source, which is wired to every "
            "input. Give `testbed calibrate --from` the flag --splitter."
        )
        # On a line, that is the same as a source at broadside.
        return marks | {"reference_angle_deg": None if setup.positions_m else 0.0}
    placement = _placement(bearing, source, setup)
    if not placement:
        warnings.add("The file's cal_geometry is the array's own centre, so it is not used.")
    elif "reference_range_m" in placement:
        warnings.add(
            "By the file's cal_geometry or range, the calibration source is "
            f"{placement['reference_range_m']:.4g} m from the array's centre. "
            "`testbed calibrate --from` will allow for its curved wavefront."
        )
    return marks | placement
