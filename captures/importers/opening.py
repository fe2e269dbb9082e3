"""This module opens files as one source, whatever their format.

A file's content counts before its name.
"""

import csv
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import h5py
import numpy as np

from captures import layout
from captures.errors import CaptureError
from captures.hdf5_access import label_of
from captures.importers import digital_rf, gnuradio_meta, kraken, matlab, numpy_files, sigmf_files
from captures.importers.binary import Extent, check_channels
from captures.importers.channels import as_array, picked
from captures.importers.checks.not_iq import doubts_about_iq
from captures.importers.checks.not_samples import check_samples, guarded
from captures.importers.checks.one_packet import doubts_about_time
from captures.importers.checks.raw_types import FEWEST_BYTES, likely_types
from captures.importers.raw import LAYOUTS, open_raw
from captures.importers.renew import open_renew
from captures.importers.source import Options, Source, file_size, numeric_key
from captures.importers.text import open_text
from captures.importers.text_table import text_encoding
from captures.importers.wav import is_wav, open_wav
from captures.layout import Array

# What the libraries raise for a file that is cut short, or is not what it claims to be.
_MALFORMED = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    IndexError,
    AttributeError,
    EOFError,
    MemoryError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    ZeroDivisionError,
    TokenError,
    csv.Error,
    struct.error,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)
_COMPRESSED = (b"\x1f\x8b\x08", b"\xfd7zXZ", b"BZh9")
_NEEDS_CONTENT = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".sigmf", ".wav", ".csv")
_FOREIGN = {
    b"\xd0\xcf\x11\xe0\xa1\xb1": "a spreadsheet. Save its sheet of samples as CSV",
    b"riff\x2e\x91\xcf\x11": "a Wave64 file. Save it as WAV or RF64",
    b"fLaC\x00": "a FLAC file. Save it as WAV",
    b"TDSm": "a TDMS file. Save its samples as .npy, .mat or CSV",
    b"\xd4\xc3\xb2\xa1\x02\x00": "a packet capture. Save the samples in its packets as .npy",
    b"\x89PNG\r\n": "a picture. Give the recording's samples",
    b"%PDF-": "a PDF document. Give the recording's samples",
}
#: A format is told from this much of the file, which is many lines if it is text.
HEAD_BYTES = 2**14
#: A library's own message is cut to this length, since it may quote the file.
SHOWN_CHARACTERS = 120
#: A tar archive has its mark at this byte.
TAR_MARK_AT = 257
#: A later clock is damage, and would overflow the 64 bits that a capture stores.
LATEST_CLOCK = 2**62


@contextmanager
def _explained(path: Path | str) -> Iterator[None]:
    """Turn what a library raises for a bad file into a CaptureError that names the file."""
    try:
        yield
    except PermissionError as error:
        raise CaptureError(f"{path} cannot be read. Check its permissions.") from error
    except _MALFORMED as error:
        detail = (
            f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:SHOWN_CHARACTERS]
        )
        if isinstance(error, MemoryError):
            detail = "it states a size that does not fit in memory"
        raise CaptureError(
            f"{path} is damaged or malformed ({detail}). Copy or save it again."
        ) from error


def in_element_order(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """Return the files with a shell's order (rx1, rx10, rx2) undone, and a notice if it was.

    Any other order is the user's, and is kept.
    """
    given, numeric = list(paths), sorted(paths, key=numeric_key)
    # A shell sorts by byte, or in most locales with case and punctuation ignored.
    shell_orders = (
        sorted(given, key=str),
        sorted(given, key=lambda path: re.sub(r"[\W_]", "", str(path).casefold())),
    )
    one_pattern = len({tuple(numeric_key(path)[::2]) for path in given}) == 1
    if given == numeric or given not in shell_orders or not one_pattern:
        return given, []
    names = ", ".join(path.name for path in numeric)
    return numeric, [f"The files came in a shell's order, and are taken in numeric order: {names}."]


def _open_hdf5(path: Path, is_matlab: bool, options: Options, cleanup: ExitStack) -> Source:
    """Open MATLAB's or RENEW's HDF5, and refuse any other with what to give instead."""
    file = cleanup.enter_context(h5py.File(path, "r"))
    if is_matlab:
        return matlab.open_v73(path, file, options)
    if isinstance(file.get("Data"), h5py.Group):
        return open_renew(path, file, options)
    if label_of(path) == layout.FORMAT:
        raise CaptureError(f"{path} is a capture already. Give it to `testbed analyze`.")
    if "rf_data" in file or "digital_rf_version" in file.attrs:
        folder = path.resolve().parents[1 if "rf_data" in file else 0]
        raise CaptureError(
            f"{path} is one file of a Digital RF channel. Give that channel's folder, {folder}, "
            "or the folder that holds all the channels."
        )
    raise CaptureError(f"{path} is HDF5, but not RENEW's or MATLAB's. Save the samples as .npy.")


def _head(path: Path, skipped: int = 0) -> bytes:
    with _explained(path):
        return Extent(path, 0, file_size(path)).after(max(skipped, 0)).read(0, HEAD_BYTES)


def _open_described(path: Path, options: Options, cleanup: ExitStack) -> Source | None:
    """Open a file that says what it holds. Return None for any other, which is then raw."""
    if path.is_dir() and digital_rf.channel_folders(path):
        return digital_rf.open_digital_rf(path, options)
    head, suffix = _head(path, options.skip_bytes), path.suffix.lower()
    encoding = None if options.force and options.format else text_encoding(head)
    if options.skip_bytes:
        if encoding:
            raise CaptureError(f"{path} is text, whose title is found without --skip-bytes.")
        return None
    if suffix in (sigmf_files.META, sigmf_files.COLLECTION) or (
        suffix == sigmf_files.DATA and not options.format
    ):
        return sigmf_files.open_sigmf(path)
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.open_npy(path, options, cleanup)
    if head.startswith(_COMPRESSED) or (
        head.startswith(b"PK\x03\x04") and ".sigmf" in path.name.lower()
    ):
        raise CaptureError(f"{path} is compressed. Unpack it, and give what is inside.")
    if head.startswith(b"PK\x03\x04"):
        return numpy_files.open_npz(path, options, cleanup)
    if head.startswith(b"ustar", TAR_MARK_AT):
        return sigmf_files.open_archive(path, options)
    if h5py.is_hdf5(path):
        return _open_hdf5(path, head.startswith(b"MATLAB") or suffix == ".mat", options, cleanup)
    if head.startswith(b"MATLAB 5"):
        return matlab.open_v5(path, options)
    if is_wav(head):
        return open_wav(path)
    if head.startswith(kraken.SYNC):
        raise CaptureError(f"{path} holds KrakenSDR's frames. Give it only with others that do.")
    if gnuradio_meta.is_header(head) or gnuradio_meta.detached_headers(path):
        return gnuradio_meta.open_meta(path, options)
    foreign = next((what for mark, what in _FOREIGN.items() if head.startswith(mark)), None)
    if foreign and not options.force:
        raise CaptureError(f"{path} is {foreign}.")
    if encoding:
        return open_text(path, encoding, options, cleanup)
    if suffix in _NEEDS_CONTENT and not options.format:
        data = Extent(path, 0, file_size(path)).probe()
        likely = likely_types(data) if len(data) >= FEWEST_BYTES else []
        fix = f"Read as raw with --format {likely[0]}, it is plausible." if likely else "Check it."
        raise CaptureError(f"{path} is not what its name says, or is damaged. {fix}")
    return None


def _one_for_each_recording(paths: Sequence[Path]) -> list[Path]:
    """Return one file for each recording, since a shell's * also names those that describe it."""
    samples = [p.with_suffix("") if p.suffix == gnuradio_meta.HEADERS else None for p in paths]
    paths = [
        own if own and gnuradio_meta.detached_headers(own) else path
        for path, own in zip(paths, samples, strict=True)
        if own is None or own not in paths
    ]
    collections = [path for path in paths if path.suffix.lower() == sigmf_files.COLLECTION]
    if len(collections) == 1 and all(path.suffix.lower().startswith(".sigmf-") for path in paths):
        return collections
    described = {path.with_suffix("") for path in paths if path.suffix.lower() == sigmf_files.META}
    return [
        p
        for p in paths
        if p.suffix.lower() != sigmf_files.DATA or p.with_suffix("") not in described
    ]


def _open_all(files: Sequence[Path], options: Options, cleanup: ExitStack) -> Source:
    """Return every channel of the files as one source, with the elements in the files' order."""
    if files and not options.skip_bytes:
        heads = (b"" if path.is_dir() else _head(path) for path in files)
        if all(head.startswith(kraken.SYNC) for head in heads):
            with _explained(files[0]):
                return kraken.open_kraken(files, options)
    if not 1 <= len(files) <= layout.MAX_ELEMENTS:
        raise CaptureError(
            f"{len(files)} files were given. The limit is 1 to {layout.MAX_ELEMENTS}."
        )
    sources = []
    for path in files:
        with _explained(path):
            described = _open_described(path, options, cleanup)
            source = described or open_raw(path, options)
        count = len(source.channel_names)
        if len(files) == count == 1:
            raw = " or, if this file holds them all, --channels (and --layout, if end to end)"
            raise CaptureError(
                f"{path} holds one channel, and an array has at least 2. Give one file for each "
                f"element{'' if described else raw}."
            )
        if described and (options.layout or options.channels not in (None, count, len(files))):
            unused = (
                f"{path} says how its channels are stored, so --channels and --layout are not used."
            )
            source = replace(source, notices=(*source.notices, unused))
        sources.append(source)
    return as_array(sources)


def _tidied(source: Source) -> Source:
    """Return the source with positions only if all are known, and with its clock starting at 0."""
    if source.positions_m is not None and not np.isfinite(source.positions_m).all():
        source = replace(source, positions_m=None)
    if not source.shared_clock:
        return source
    clocks = [(one.clock or 0) - (source.segments[0].clock or 0) for one in source.segments]
    segments = (
        replace(one, clock=clock if 0 <= clock < LATEST_CLOCK else None)
        for one, clock in zip(source.segments, clocks, strict=True)
    )
    return replace(source, segments=tuple(segments))


@contextmanager
def open_source(paths: Sequence[Path], options: Options) -> Iterator[Source]:
    """Open the files as one checked source of at least two channels, for a `with` block.

    Anything that cannot be used raises a CaptureError, here or when it is read.
    """
    if options.layout not in (None, *LAYOUTS):
        raise CaptureError(f"--layout is {options.layout!r}. Give {' or '.join(LAYOUTS)}.")
    files, notices = in_element_order(_one_for_each_recording(paths))
    if len({path.resolve() for path in files}) < len(files):
        raise CaptureError("The same file is given twice. Give one file for each element.")
    with ExitStack() as cleanup:
        whole = _open_all(files, options, cleanup)
        origin = str(files[0]) if len(files) == 1 else "The recording"
        chosen = _tidied(whole if options.pick is None else picked(whole, options.pick))
        check_channels(len(chosen.channel_names), origin)
        if len(chosen.channel_names) < 2:
            raise CaptureError(f"{origin} holds one channel, and an array has at least 2.")

        def read(start: int, stop: int) -> Array:
            with _explained(files[0] if len(files) == 1 else "One of the files"):
                return chosen.read(start, stop)

        source = replace(chosen, read=read)
        checks = () if options.force else (check_samples, doubts_about_iq, doubts_about_time)
        doubts = [doubt for check in checks for doubt in check(source, origin)]
        yield guarded(replace(source, notices=(*notices, *source.notices, *doubts)), options.force)
