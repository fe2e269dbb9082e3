"""This module makes new files that never replace an old one, and never appear half made."""

import errno
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from captures.errors import CaptureError, StorageError

#: A draft keeps this many characters of the name, so that its own is never too long.
DRAFT_NAME_CHARACTERS = 40


_MENDS = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some of your quota, or write to another disk.",
    errno.EFBIG: "Use a disk that takes larger files (FAT32 ends at 4 GB), or see `ulimit -f`.",
}


def write_failure(path: Path, error: Exception) -> StorageError:
    """Return the error that tells the user why writing that file failed, and what to do."""
    quoted = re.search(r"errno = (\d+)", str(error))  # HDF5 may give the number only in its text.
    number = int(quoted[1]) if quoted else getattr(error, "errno", None) or 0
    reason = os.strerror(number) if number else str(error)
    return StorageError(f"Writing {path} failed: {reason}. {_MENDS.get(number, 'Check the disk.')}")


def _exists_error(path: Path) -> CaptureError:
    return CaptureError(
        f"{path} already exists, and is never overwritten. Choose another name, or move it away."
    )


def check_new(path: Path) -> None:
    """Refuse an output that cannot be made, before any work is spent on it."""
    try:
        if os.path.lexists(path):
            raise _exists_error(path)
        if not path.parent.is_dir():
            raise CaptureError(f"There is no folder {path.parent} for {path.name}. Make it first.")
    except OSError as error:
        raise CaptureError(f"{path} cannot be made: {error.strerror}. Choose another.") from error
    if not os.access(path.parent, os.W_OK):
        raise CaptureError(f"The folder {path.parent} is not writable. Choose another.")


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`; the file made there takes that name on success."""
    check_new(path)
    draft = path.with_name(f".{path.name[:DRAFT_NAME_CHARACTERS]}.{secrets.token_hex(4)}.part")
    try:
        yield draft
        _publish(draft, path)
    except OSError as error:
        raise write_failure(path, error) from error
    except StorageError as error:  # The user knows the file only by its own name.
        raise StorageError(str(error).replace(str(draft), str(path))) from error
    finally:
        with suppress(OSError):  # A disk that has failed must not hide why.
            draft.unlink()


def _publish(draft: Path, path: Path) -> None:
    """Give the draft its name, unless a file of that name has appeared meanwhile."""
    try:
        try:
            os.link(draft, path)
        except FileExistsError:
            raise
        except OSError:
            # No hard links on this file system (exFAT): claim the name, then move in.
            path.touch(exist_ok=False)
            try:
                draft.replace(path)
            except OSError:
                path.unlink()
                raise
    except FileExistsError as error:
        raise _exists_error(path) from error
