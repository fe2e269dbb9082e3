"""This module handles the files that the user names: inputs, and outputs that must be new."""

import os
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import calibration
from calibration import Calibration
from captures.files import check_new, new_file
from testbed.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def as_calibration(given: Calibration | PathLike | None) -> Calibration | None:
    """Return the calibration, which is read from its file if a path was given."""
    return given if given is None or isinstance(given, Calibration) else calibration.load(given)


def as_paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    """Return one path or several as a list."""
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(p) for p in given]


def check_outputs(*outputs: PathLike | bool | None) -> None:
    """Refuse outputs that exist already or name the same file. None and switches are skipped."""
    paths = [Path(output) for output in outputs if not isinstance(output, bool | None)]
    for path in paths:
        check_new(path)
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Two outputs name the same file. Give each its own.")


def replace_file(path: Path, content: bytes) -> None:
    """Write or replace a file that can be made again. It is never left half written."""
    path.parent.mkdir(exist_ok=True)
    fresh = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    with new_file(fresh) as draft:
        draft.write_bytes(content)
    fresh.replace(path)


def write_folder(path: PathLike, files: Mapping[str, bytes]) -> None:
    """Make a new folder that holds those files, which are given by name."""
    try:
        Path(path).mkdir()
    except OSError as error:
        raise InputError(f"The folder {path} cannot be made: {error.strerror}.") from error
    for name, content in files.items():
        with new_file(Path(path, name)) as draft:
            draft.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    """Write the text to a new file in UTF-8, with its line ends as they are."""
    with new_file(Path(path)) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="")
