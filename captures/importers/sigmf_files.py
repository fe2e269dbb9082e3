"""This importer reads SigMF: a recording, a collection, or an archive of either.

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

from captures.errors import CaptureError
from captures.importers.binary import Extent, as_source
from captures.importers.channels import as_array
from captures.importers.sample_types import SampleType
from captures.importers.sigmf_spatial import bearing, phase_aligned, positions
from captures.importers.source import (
    SHOWN_NAMES,
    Options,
    Segment,
    Source,
    listed,
    polarizations,
    positive,
)
from captures.layout import MAX_ELEMENTS

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
#: Metadata is parsed in memory, so its size is limited. Samples are hashed a block at a time.
MAX_METADATA_BYTES, HASH_BLOCK = 2**26, 2**22
#: A Folder takes a file's bare name, in any letter case, and returns its bytes.
Folder = Callable[[str], Extent]


def _folder(path: Path, extents: Mapping[str, Extent]) -> Folder:
    """Return a Folder of these extents, whose errors name `path` as the file that needs one."""

    def find(name: str) -> Extent:
        bare = PurePosixPath(name.replace("\\", "/")).name
        same = [key for key in extents if _folded(key) == _folded(bare)]
        if not same:
            raise CaptureError(f"{path} needs {bare}, which is not with it. Put them together.")
        return extents[bare if bare in same else same[0]]

    return find


def _folded(name: str) -> str:
    """Return the name in a form that is the same on every file system."""
    return unicodedata.normalize("NFC", name).casefold()


def _json(extent: Extent) -> Any:
    if extent.size > MAX_METADATA_BYTES:
        raise CaptureError(f"The metadata in {extent.path} is over 64 MB, which is the limit.")
    data = extent.read(0, extent.size)
    try:
        return json.loads(data)
    except UnicodeDecodeError:
        return json.loads(data.decode("cp1252", errors="replace"))


def _segment(capture: Mapping[str, Any]) -> Segment:
    """Return the segment that one entry of SigMF's `captures` describes."""
    reference = capture.get("spatial:calibration")
    clock = capture.get("core:global_index")
    return Segment(
        start=int(capture.get("core:sample_start", 0)),
        carrier_hz=positive(capture.get("core:frequency")),
        clock=None if clock is None else int(clock),
        reference=reference is not None,
        bearing=bearing(reference or {}),
    )


def _hash_differs(extent: Extent, expected: str) -> bool:
    digest = hashlib.sha512()
    for start in range(0, extent.size, HASH_BLOCK):
        digest.update(extent.read(start, HASH_BLOCK))
    return digest.hexdigest() != expected.lower()


def _recording(folder: Folder, stem: str) -> Source:
    """Return the recording of that name, with its positions, and its phase offsets removed."""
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
    source = as_source(extent, kind, int(whole.get("core:num_channels", 1)), stem)

    captures = sorted(captures, key=lambda capture: int(capture.get("core:sample_start", 0)))
    segments = [_segment(capture) for capture in captures]
    offset = min(int(whole.get("core:offset", 0)), segments[0].start)
    segments = [replace(segment, start=segment.start - offset) for segment in segments]
    if segments[0].start > 0:
        segments.insert(0, Segment(0, segments[0].carrier_hz))
        captures.insert(0, {})
    if "testbed:chain_of" in whole:
        raise CaptureError(
            f"{stem} was exported from a hybrid array, and its samples mean nothing without their "
            "weights. Analyze the capture that it came from."
        )
    notices = source.notices
    if "core:sha512" in whole and _hash_differs(data, whole["core:sha512"]):
        notices += (f"{stem} fails its SHA-512: it has been cut or changed.",)
    if segments[-1].start > source.length:
        notices += (
            f"{stem} is cut short: it holds {source.length} samples, and its metadata has a "
            f"segment from sample {segments[-1].start} on.",
        )
    key = "spatial:element_geometry"
    geometry = next((part[key] for part in (*captures, whole) if part.get(key)), None)
    source = replace(
        source,
        sample_rate_hz=positive(whole.get("core:sample_rate")),
        positions_m=positions(geometry),
        polarization=polarizations(whole.get("testbed:polarization"), len(geometry or ())),
        first_element=int(whole.get("spatial:channel_index", 0)),
        segments=tuple(segments),
        notices=notices,
    )
    return phase_aligned(source, [capture.get("spatial:phase_offset") for capture in captures])


def _collection(folder: Folder, name: str, beside: Sequence[str] = ()) -> Source:
    """Return a collection's recordings as one array, in the order in which it lists them.

    beside: the recordings in its archive.
    """
    collection = _json(folder(name))["collection"]
    streams = collection["core:streams"]
    if not 1 <= len(streams) <= MAX_ELEMENTS:
        raise CaptureError(
            f"{name} lists {len(streams)} streams. The limit is 1 to {MAX_ELEMENTS}."
        )
    stems = [
        (item["name"] if isinstance(item, dict) else item[0]).removesuffix(META) for item in streams
    ]
    geometry = positions(collection.get("spatial:element_geometry"))
    source = as_array([_recording(folder, stem) for stem in stems], geometry)
    used = {_folded(PurePosixPath(stem).name) for stem in stems}
    others = [stem for stem in beside if _folded(stem) not in used]
    notice = f"{name} does not list these recordings, which are left out: {listed(others)}."
    return replace(source, notices=(*source.notices, notice)) if others else source


def open_sigmf(path: Path) -> Source:
    """Open a recording by either of its files, or a collection by its own."""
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
    """Open an archive's only collection or recording, or the recordings that --variable names."""
    with tarfile.open(path, "r:") as archive:
        files = [
            (PurePosixPath(member.name).name, Extent(path, member.offset_data, member.size))
            for member in archive
            if member.isreg() and not PurePosixPath(member.name).name.startswith("._")
        ]
    members = dict(files)
    for name, extent in files:
        if name.lower().endswith(DATA) and members[name] != extent:
            raise CaptureError(f"{path} holds {name} twice. Unpack it, and give the recordings.")
    folder = _folder(path, members)
    collections = [name for name in members if name.lower().endswith(COLLECTION)]
    stems = [name[: -len(META)] for name in members if name.lower().endswith(META)]
    if not options.variables and len(collections) == 1:
        return _collection(folder, collections[0], stems)
    if not options.variables and len(stems) != 1:
        fix = (
            f"Choose with --variable, from: {', '.join(stems[:SHOWN_NAMES])}"
            if stems
            else "Check the file"
        )
        raise CaptureError(f"{path} holds {len(stems)} SigMF recordings. {fix}.")
    wanted = [str(options.variable)] if options.variable in stems else options.variables
    return as_array([_recording(folder, stem) for stem in wanted or stems[:1]])
