"""This module keeps compiled code on disk. It does not import the compiler, so asking is quick.

Each module has a folder, which is named after the installation, and after the module's source and
that of everything it imports from us. So stale code is never found. A file in it is machine code
that will be run, so it is read only if nobody else could have written it and its checksum holds.
Any trouble with the disk means compiling again, and is never an error.
"""

import hashlib
import logging
import os
import re
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from analysis._jit import locks

ROOT = Path(__file__).parents[2]
NOTICE = "Compiling the numerical code. This takes 10 to 20 seconds, and happens only once."
NOWHERE_NOTICE = (
    "Compiling the numerical code, which takes 10 to 20 seconds. To keep the result, set "
    "NUMBA_CACHE_DIR to a folder that only you can write to."
)
#: Another installation's folder that has gone unused for this long is taken to be abandoned.
ABANDONED_AFTER_S = 30 * 24 * 3600

_SUFFIX = ".nbc"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_IMPORT = re.compile(r"^from ((?:analysis|testbed)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
#: A module's name, then one or two fingerprints. Nothing with another name is ever deleted.
_FOLDER_NAME = re.compile(r"[\w.]+(-[0-9a-f]{12}){1,2}")


def fingerprint(*parts: object) -> str:
    """Return 12 hexadecimal digits that change if the text of any part does."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:12]


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def _places() -> Iterator[Path]:
    """Yield the places where the cache may be, in order of preference."""
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]) / "sdr-testbed"
    with suppress(RuntimeError):  # There may be no home.
        yield Path.home() / ".cache" / "sdr-testbed"
    with suppress(OSError):  # A full disk leaves no temporary folder.
        yield Path(tempfile.gettempdir()) / f"sdr-testbed-{_user()}"


def _is_private(status: os.stat_result, *, ancestor: bool = False) -> bool:
    """Return whether only the user can change a file or a folder.

    An `ancestor` of the cache may also belong to root. It may be open to all if it is sticky, as
    /tmp is, since others then cannot replace what is ours.
    """
    if sys.platform == "win32":  # Its permissions are not in the mode bits.
        return True
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if ancestor:
        return status.st_uid in (0, _user()) and bool(not shared or status.st_mode & stat.S_ISVTX)
    return status.st_uid == _user() and not shared


def _prepare(place: Path) -> bool:
    """Create a module's folder if it is missing, and return whether the way to it is private."""
    try:
        for step in (*reversed(place.parents), place):
            if not step.exists():
                step.mkdir(mode=0o700, exist_ok=True)
            if not _is_private(step.lstat(), ancestor=step not in (place, place.parent)):
                return False
    except OSError:
        return False
    return place.is_dir() and os.access(place, os.W_OK)


def _sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """Add to `found` the text of a module, and of every module of ours that it imports."""
    stem = ROOT.joinpath(*module.split("."))
    path = stem.with_suffix(".py")
    if stem.is_relative_to(Path(__file__).parent) and stem.is_dir():
        path = stem / "__init__.py"  # Ours hold constants. Others would draw in a whole package.
    if module not in found and path.is_file():
        found[module] = path.read_text(encoding="utf-8")
        for origin, names in _IMPORT.findall(found[module]):
            _sources(origin, found)
            for name in re.findall(r"\w+", names):
                _sources(f"{origin}.{name}", found)
    return found


@cache
def _versions() -> list[str]:
    return [sys.version, *map(metadata.version, ("numba", "llvmlite", "numpy"))]


@cache
def folder(module: str) -> Path | None:
    """Return a module's folder, or None if no place is both private and writable.

    The folder is marked as in use until this process ends.
    """
    installation = fingerprint(ROOT, sys.prefix)
    contents = fingerprint(_versions(), sorted(_sources(module, {}).items()))
    for base in _places():
        # A link in the last step stays, so that one planted in /tmp fails the check.
        place = Path(
            os.path.realpath(base.parent), base.name, f"{module}-{installation}-{contents}"
        )
        if _prepare(place):
            locks.mark_in_use(place)
            with suppress(OSError):
                os.utime(place)
            return place
    return None


def is_cold(module: str, function: str = "") -> bool:
    """Return whether nothing is stored yet for a module, or for one function of it."""
    place = folder(module)
    return place is None or not any(place.glob(f"{function}*{_SUFFIX}"))


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(module: str, name: str) -> bytes | None:
    """Return what `write` stored under that name, or None if it is missing, damaged or unsafe."""
    place = folder(module)
    if place is None or not _prepare(place):
        return None
    path = place / (name + _SUFFIX)
    try:
        stored = path.read_bytes() if _is_private(path.lstat()) else b""
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(name, content) else None


def write(module: str, name: str, content: bytes) -> None:
    """Store a function's code whole or not at all, after deleting the folders that are old."""
    place = folder(module)
    if place is None or not _prepare(place):
        return
    with suppress(OSError):
        _prune(place)
    with suppress(OSError):
        descriptor, temporary = tempfile.mkstemp(dir=place)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_checksum(name, content) + content)
            Path(temporary).replace(place / (name + _SUFFIX))
        finally:
            Path(temporary).unlink(missing_ok=True)


def _prune(current: Path) -> None:
    """Delete this installation's earlier folders of a module, and all that are abandoned."""
    module_and_installation = current.name.rpartition("-")[0]
    for other in current.parent.iterdir():
        if other == current or other.is_symlink() or not _FOLDER_NAME.fullmatch(other.name):
            continue
        with suppress(OSError):
            superseded = other.name.rpartition("-")[0] == module_and_installation
            abandoned = time.time() - other.stat().st_mtime > ABANDONED_AFTER_S
            if (superseded or abandoned) and not locks.is_in_use(other):
                shutil.rmtree(other)


@cache
def announce(kept: bool) -> None:
    """Tell the user, once, that code is being compiled, and whether it will be `kept`."""
    logging.getLogger("testbed").info(NOTICE if kept else NOWHERE_NOTICE)


@contextmanager
def one_at_a_time(module: str) -> Iterator[None]:
    """Let one process compile a module, while the others wait and then read what it has stored."""
    place = folder(module)
    if place is None or not _prepare(place):
        yield
        return
    with locks.exclusive(place):
        yield
