"""This importer reads the HDF5 files of RENEW and Agora.

A dataset is (frame, cell, slot, antenna, 2 * samples), with I and Q alternating.
"""

from pathlib import Path
from typing import Any

import numpy as np

from captures.errors import CaptureError
from captures.importers.sample_types import SampleType
from captures.importers.source import MAX_SEGMENTS, Options, Segment, Source, positive
from captures.layout import Array

DATASETS = ("Pilot_Samples", "UplinkData", "Noise_Samples")
AXES = ("frame", "cell", "slot", "antenna", "I and Q")


def _written_frames(data: Any, samples: Any) -> int:
    """Return how many frames hold samples.

    The shape is only what was set aside, and a recorder that was killed wrote no count.
    """
    stated = positive(data.attrs.get("MAX_FRAME"))
    frames = min(int(stated or len(samples)), len(samples), MAX_SEGMENTS // samples.shape[2])
    while frames and not samples[frames - 1, 0].any():
        frames -= 1
    return frames


def open_renew(path: Path, file: Any, options: Options) -> Source:
    """Return one dataset's first cell, with a segment for each slot. `file` is open in h5py."""
    data = file["Data"]
    present = [
        name
        for name in DATASETS
        if name in data and data[name].ndim == len(AXES) and data[name].size
    ]
    if not present or (DATASETS[0] not in present and options.variable is None):
        raise CaptureError(
            f"{path} holds no pilots, as is usual for the client's side. "
            "Give the base station's file."
        )
    wanted = (options.variable or DATASETS[0]).split("/")[-1].lower()
    name = next((name for name in present if name.lower() == wanted), None)
    if name is None:
        raise CaptureError(
            f"{path} has no {options.variable}. Give --variable one of {', '.join(present)}."
        )
    samples = data[name]
    _, cells, slots, antennas, components = samples.shape
    size = components // 2
    frames, kind = _written_frames(data, samples), SampleType(samples.dtype)
    if not frames:
        raise CaptureError(f"No frame of {name} was written to {path}. Check the recording.")

    def read(start: int, stop: int) -> Array:
        first = start // size
        touched = (divmod(slot, slots) for slot in range(first, -(-stop // size)))
        joined = np.hstack([kind.decode(samples[frame, 0, slot]) for frame, slot in touched])
        return joined[:, start - first * size : stop - first * size]

    carrier = positive(data.attrs.get("FREQ"))
    notice = f"Taking {frames} frames of {name}"
    if cells > 1:
        notice += f", from the first of {cells} cells"
    if frames < len(samples) and samples[frames, 0].any():
        notice += (
            ". Later frames hold samples too, but are past MAX_FRAME or the limit, and left out"
        )
    return Source(
        channel_names=tuple(f"{path}, antenna {n}" for n in range(antennas)),
        length=frames * slots * size,
        read=read,
        notices=(f"{notice}. --variable chooses among {', '.join(present)}.",),
        sample_rate_hz=positive(data.attrs.get("RATE")),
        segments=tuple(Segment(slot * size, carrier) for slot in range(frames * slots)),
    )
