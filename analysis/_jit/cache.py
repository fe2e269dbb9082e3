"""Where compiled code is kept. It does not import the compiler, so asking is quick.

numba notices a change only in a function's own file. So each module gets a folder that is named
after its source and that of everything it imports from us, and stale code is never found.
"""

import hashlib
import logging
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[2]
NOTICE = "Compiling the numerical code. This takes 10 to 20 seconds, and happens only once."
_IMPORT = re.compile(rb"^from ((?:analysis|testbed)\.[\w.]+) import", re.MULTILINE)


def _places() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]) / "sdr-testbed"
    with suppress(RuntimeError):  # There may be no home.
        yield Path.home() / ".cache" / "sdr-testbed"
    yield Path(tempfile.gettempdir()) / f"sdr-testbed-{_user()}"


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


@cache
def _base() -> Path | None:
    """The first place that is the user's own. Another user could put any code into theirs."""
    for place in _places():
        with suppress(OSError):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            if place.stat().st_uid == _user() and os.access(place, os.W_OK):
                return place
    return None


def _sources(module: str, found: dict[Path, bytes]) -> dict[Path, bytes]:
    path = ROOT.joinpath(*module.split(".")).with_suffix(".py")
    if path not in found and path.is_file():
        found[path] = path.read_bytes()
        for imported in _IMPORT.findall(found[path]):
            _sources(imported.decode(), found)
    return found


@cache
def folder(module: str) -> Path | None:
    """None if there is nowhere to keep anything."""
    digest = hashlib.sha256(f"{sys.version} {metadata.version('numba')}".encode())
    for path, source in sorted(_sources(module, {}).items()):
        digest.update(f"{path} {path.stat().st_mtime_ns}".encode() + source)
    base = _base()
    return base and base / f"{module}-{digest.hexdigest()[:12]}"


def is_cold(module: str, function: str = "") -> bool:
    place = folder(module)
    return place is None or not any(function in one.name for one in place.glob("*/*.nbi"))


def announce() -> None:
    logging.getLogger("testbed").info(NOTICE)


@contextmanager
def one_at_a_time(module: str) -> Iterator[None]:
    """While one process compiles a module, the others wait, and then load what it has stored."""
    place = folder(module)
    if place is None:
        yield
        return
    place.mkdir(exist_ok=True)
    with (place / "lock").open("ab") as lock:  # Closing it, or dying, lets the next one in.
        if sys.platform == "win32":
            import msvcrt

            while True:
                with suppress(OSError):
                    msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
                    break
                time.sleep(0.1)
        else:
            import fcntl

            with suppress(OSError):  # A file system without locks only costs time.
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield
