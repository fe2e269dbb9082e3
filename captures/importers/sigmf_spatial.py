"""This module reads SigMF's spatial extension: positions, bearings and phase offsets.

Its boresight is +x, a line lies along y, and azimuth grows clockwise, which is toward -y. We list
the line's axis first, so its azimuth and elevation are ours.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from captures.importers.source import Bearing, Source, positive
from captures.layout import Array


def _point(item: Any) -> Array:
    """Return a point's (3,) metres in our axes, or NaN if it is marked as unknown."""
    point = item.get("point") if isinstance(item, dict) else item
    return np.full(3, np.nan) if point is None else np.array(point, dtype=float)[[1, 0, 2]]


def positions(geometry: Any) -> Array | None:
    """Return the (elements, 3) metres of an `element_geometry`, or None if none is known."""
    points = np.array([_point(item) for item in geometry or ()])
    return points if np.isfinite(points).any() else None


def bearing(calibration: Mapping[str, Any]) -> Bearing | None:
    """Return where a segment's calibration signal came from, or None if that is not stated.

    The antenna's own position counts before a bearing, since it says more. An azimuth az and an
    elevation el give the unit vector (-sin az cos el, cos az cos el, sin el).
    """
    point, stated = _point(calibration.get("cal_geometry")), calibration.get("bearing") or {}
    distance = positive(np.linalg.norm(point))
    if distance:
        return Bearing(tuple((point / distance).tolist()), distance)
    if stated.get("azimuth") is None:
        return None
    azimuth, elevation = np.radians([stated["azimuth"], stated.get("elevation") or 0.0])
    level = np.cos(elevation) * np.array([-np.sin(azimuth), np.cos(azimuth)])
    toward = np.append(level, np.sin(elevation))
    if not np.isfinite(toward).all():
        return None
    return Bearing(tuple(toward.tolist()), positive(stated.get("range")))


def phase_aligned(source: Source, offsets_deg: Sequence[Any]) -> Source:
    """Return the source with each segment's `phase_offset` taken out.

    The samples are multiplied by exp(-i offset), as the extension says.

    offsets_deg: for each segment, one offset, one for each channel, or None.
    """
    if not any(np.any(offset or 0) for offset in offsets_deg):
        return source
    channels, starts = len(source.channel_names), np.array([one.start for one in source.segments])
    offsets = np.array([np.broadcast_to(offset or 0, channels) for offset in offsets_deg], float)
    phasors = np.exp(-1j * np.radians(offsets)).T.astype(np.complex64)

    def read(start: int, stop: int) -> Array:
        segments = np.searchsorted(starts, np.arange(start, stop), side="right") - 1
        return np.asarray(source.read(start, stop) * phasors[:, segments])

    notices = ["The phase offsets that the file gives (spatial:phase_offset) are taken out."]
    if any(
        one.reference and offset is None
        for one, offset in zip(source.segments, offsets_deg, strict=True)
    ):
        notices.append(
            "The calibration segment gives no phase_offset, and is left as it is. If the offsets "
            "were measured on it, do not calibrate from it too: that would take them out twice."
        )
    return replace(source, read=read, notices=(*source.notices, *notices))
