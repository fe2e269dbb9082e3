"""From file names to one source, whatever the format. A file's content counts before its name."""

import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import h5py

from captures import layout
from captures.errors import CaptureError
from captures.importers import matlab, numpy_files, sigmf_files
from captures.importers.raw import open_raw
from captures.importers.renew import open_renew
from captures.importers.source import Options, Source, file_size
from captures.layout import Array

# What the libraries raise for a file that is cut short, or is not what it claims to be.
_MALFORMED = (
    *(
        OSError,
        ValueError,
        KeyError,
        TypeError,
        IndexError,
        AttributeError,
        EOFError,
        OverflowError,
    ),
    *(RuntimeError, SyntaxError, TokenError, tarfile.TarError, zipfile.BadZipFile, zlib.error),
)
_COMPRESSED = (b"\x1f\x8b\x08", b"\xfd7zXZ", b"BZh9")
_NEEDS_CONTENT = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".sigmf")


@contextmanager
def _explained(path: Path | str) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise CaptureError(f"{path} cannot be read. Check its permissions.") from error
    except _MALFORMED as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:120]
        raise CaptureError(
            f"{path} is damaged or malformed ({detail}). Copy or save it again."
        ) from error


def _numeric_key(path: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def in_element_order(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """Undo a shell's order (rx1, rx10, rx2). Any other order is the user's."""
    given, numeric = list(paths), sorted(paths, key=_numeric_key)
    # A shell sorts by byte, or in most locales with case and punctuation ignored.
    shell_orders = (
        sorted(given, key=str),
        sorted(given, key=lambda path: re.sub(r"[\W_]", "", str(path).casefold())),
    )
    one_pattern = len({tuple(_numeric_key(path)[::2]) for path in given}) == 1
    if given == numeric or given not in shell_orders or not one_pattern:
        return given, []
    names = ", ".join(path.name for path in numeric)
    return numeric, [f"The files came in a shell's order, and are taken in numeric order: {names}."]


def _open_hdf5(path: Path, is_matlab: bool, options: Options, cleanup: ExitStack) -> Source:
    file = cleanup.enter_context(h5py.File(path, "r"))
    if is_matlab:
        return matlab.open_v73(path, file, options)
    if isinstance(file.get("Data"), h5py.Group):
        return open_renew(path, file, options)
    if str(file.attrs.get("format")) == layout.FORMAT:
        raise CaptureError(f"{path} is a capture already. Give it to `testbed analyze`.")
    raise CaptureError(f"{path} is HDF5, but not RENEW's or MATLAB's. Save the samples as .npy.")


def _open_one(path: Path, options: Options, cleanup: ExitStack) -> Source:
    file_size(path)
    with path.open("rb") as file:
        head, suffix = file.read(512), path.suffix.lower()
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
    if head[257:262] == b"ustar":
        return sigmf_files.open_archive(path, options)
    if h5py.is_hdf5(path):
        return _open_hdf5(path, head.startswith(b"MATLAB") or suffix == ".mat", options, cleanup)
    if head.startswith(b"MATLAB 5"):
        return matlab.open_v5(path, options)
    if suffix in _NEEDS_CONTENT and not options.format:
        raise CaptureError(
            f"{path} is not what its name says, or is damaged. If it is raw, give --format."
        )
    return open_raw(path, options)


def _one_for_each_recording(paths: Sequence[Path]) -> list[Path]:
    """A shell's * names both files of a SigMF recording, and its collection too."""
    collections = [path for path in paths if path.suffix.lower() == sigmf_files.COLLECTION]
    if len(collections) == 1 and all(path.suffix.lower().startswith(".sigmf-") for path in paths):
        return collections
    described = {path.with_suffix("") for path in paths if path.suffix.lower() == sigmf_files.META}
    return [
        p
        for p in paths
        if p.suffix.lower() != sigmf_files.DATA or p.with_suffix("") not in described
    ]


@contextmanager
def open_source(paths: Sequence[Path], options: Options) -> Iterator[Source]:
    files, notices = in_element_order(_one_for_each_recording(paths))
    if not 1 <= len(files) <= layout.MAX_ELEMENTS:
        raise CaptureError(
            f"{len(files)} files were given. The limit is 1 to {layout.MAX_ELEMENTS}."
        )
    if len({path.resolve() for path in files}) < len(files):
        raise CaptureError("The same file is given twice. Give one file for each element.")
    with ExitStack() as cleanup:
        sources = []
        for path in files:
            with _explained(path):
                sources.append(_open_one(path, options, cleanup))
        source = sigmf_files.joined(sources)
        if len(source.channel_names) < 2:
            raise CaptureError(
                f"{files[0]} holds one channel, and an array has at least 2. Give one file for "
                "each element or, for a raw file that interleaves them, --channels."
            )

        def read(start: int, stop: int) -> Array:
            with _explained(files[0] if len(files) == 1 else "One of the files"):
                return source.read(start, stop)

        yield replace(source, read=read, notices=(*notices, *source.notices))
