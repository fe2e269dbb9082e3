"""SigMF: a recording, a collection, or an archive of either, with the spatial extension.

Archives are read in place here, because sigmf-python fails on one that holds a collection.
"""

import hashlib
import json
import tarfile
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from captures.errors import CaptureError
from captures.importers.raw import Extent, interleaved
from captures.importers.sample_types import SampleType
from captures.importers.source import Options, Segment, Source, positive, side_by_side
from captures.layout import MAX_ELEMENTS, Array

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
MAX_METADATA_BYTES = 2**26
HASH_BLOCK = 2**22
#: From a file's bare name, in any letter case, to its bytes.
Folder = Callable[[str], Extent]


def _folder(path: Path, extents: Mapping[str, Extent]) -> Folder:
    def find(name: str) -> Extent:
        bare = PurePosixPath(name.replace("\\", "/")).name
        same = [key for key in extents if _folded(key) == _folded(bare)]
        if not same:
            raise CaptureError(f"{path} needs {bare}, which is not with it. Put them together.")
        return extents[bare if bare in same else same[0]]

    return find


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _json(extent: Extent) -> Any:
    if extent.size > MAX_METADATA_BYTES:
        raise CaptureError(f"The metadata in {extent.path} is over 64 MB, which is the limit.")
    data = extent.read(0, extent.size)
    try:
        return json.loads(data)
    except UnicodeDecodeError:
        return json.loads(data.decode("cp1252", errors="replace"))


def _positions(geometry: Any) -> Array | None:
    """SigMF's boresight is +x and its line lies along y. We list the line first."""
    points = [item.get("point") if isinstance(item, dict) else item for item in geometry or ()]
    if not points or None in points:
        return None
    return np.array(points, dtype=float)[:, [1, 0, 2]]


def _segment(capture: Mapping[str, Any]) -> Segment:
    reference = capture.get("spatial:calibration")
    azimuth = (reference or {}).get("bearing", {}).get("azimuth")
    clock = capture.get("core:global_index")
    return Segment(
        start=int(capture.get("core:sample_start", 0)),
        carrier_hz=positive(capture.get("core:frequency")),
        clock=None if clock is None else int(clock),
        reference=reference is not None,
        bearing_deg=None
        if azimuth is None
        else float(np.degrees(np.arcsin(np.sin(np.radians(azimuth))))),
    )


def _hash_differs(extent: Extent, expected: str) -> bool:
    digest = hashlib.sha512()
    for start in range(0, extent.size, HASH_BLOCK):
        digest.update(extent.read(start, HASH_BLOCK))
    return digest.hexdigest() != expected.lower()


def _recording(folder: Folder, stem: str) -> Source:
    metadata = _json(folder(stem + META))
    whole, captures = metadata["global"], metadata.get("captures") or [{}]
    kind = SampleType.named(whole["core:datatype"])
    if kind is None:
        raise CaptureError(
            f"{stem} holds {whole['core:datatype']}. Only complex samples can be used."
        )
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise CaptureError(f"{stem} has headers among its samples. Convert it to conforming SigMF.")
    data = folder(whole.get("core:dataset") or stem + DATA)
    head, tail = (
        int(captures[0].get("core:header_bytes", 0)),
        int(whole.get("core:trailing_bytes", 0)),
    )
    extent = Extent(data.path, data.offset + max(head, 0), max(data.size - head - tail, 0))
    source = interleaved(extent, kind, int(whole.get("core:num_channels", 1)), stem)

    segments = sorted(map(_segment, captures), key=lambda s: s.start)
    offset = min(int(whole.get("core:offset", 0)), segments[0].start)
    segments = [replace(segment, start=segment.start - offset) for segment in segments]
    if segments[0].start > 0:
        segments.insert(0, Segment(0, segments[0].carrier_hz))
    if "testbed:chain_of" in whole:
        raise CaptureError(
            f"{stem} was exported from a hybrid array, and its samples mean nothing without their "
            "weights. Analyze the capture that it came from."
        )
    changed = "core:sha512" in whole and _hash_differs(data, whole["core:sha512"])
    key = "spatial:element_geometry"
    return replace(
        source,
        sample_rate_hz=positive(whole.get("core:sample_rate")),
        positions_m=_positions(captures[0].get(key) or whole.get(key)),
        segments=tuple(segments),
        notices=source.notices
        + (f"{stem} fails its SHA-512: it has been cut or changed.",) * changed,
    )


def joined(recordings: Sequence[Source], geometry: Any = None) -> Source:
    """Each stream may carry the whole array's geometry, or only its own elements'."""
    source, positions = side_by_side(recordings), _positions(geometry)
    own = [one.positions_m for one in recordings if one.positions_m is not None]
    candidates = [positions, source.positions_m, np.concatenate(own) if own else None]
    fitting = (c for c in candidates if c is not None and len(c) == len(source.channel_names))
    return replace(source, positions_m=next(fitting, None))


def _collection(folder: Folder, name: str) -> Source:
    collection = _json(folder(name))["collection"]
    streams = collection["core:streams"]
    if not 1 <= len(streams) <= MAX_ELEMENTS:
        raise CaptureError(
            f"{name} lists {len(streams)} streams. The limit is 1 to {MAX_ELEMENTS}."
        )
    stems = [
        (item["name"] if isinstance(item, dict) else item[0]).removesuffix(META) for item in streams
    ]
    return joined(
        [_recording(folder, stem) for stem in stems], collection.get("spatial:element_geometry")
    )


def open_sigmf(path: Path) -> Source:
    """From any of the files of a recording, or a collection's."""
    beside = {
        item.name: Extent(item, 0, item.stat().st_size)
        for item in path.parent.iterdir()
        if item.is_file()
    }
    folder = _folder(path, beside)
    if path.suffix.lower() == COLLECTION:
        return _collection(folder, path.name)
    return _recording(folder, path.stem)


def open_archive(path: Path, options: Options) -> Source:
    with tarfile.open(path, "r:") as archive:
        members = {
            PurePosixPath(member.name).name: Extent(path, member.offset_data, member.size)
            for member in archive
            if member.isreg() and not PurePosixPath(member.name).name.startswith("._")
        }
    folder = _folder(path, members)
    collections = [name for name in members if name.lower().endswith(COLLECTION)]
    stems = [name[: -len(META)] for name in members if name.lower().endswith(META)]
    if options.variable is None and len(collections) == 1:
        return _collection(folder, collections[0])
    if options.variable is None and len(stems) != 1:
        mend = (
            f"Choose with --variable, from: {', '.join(stems[:12])}" if stems else "Check the file"
        )
        raise CaptureError(f"{path} holds {len(stems)} SigMF recordings. {mend}.")
    return _recording(folder, options.variable or stems[0])
