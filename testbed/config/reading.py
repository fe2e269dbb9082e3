"""This module reads a configuration file, whatever encoding and line ends it was saved with."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from calibration.tables.text import decode
from testbed.config.doubts import doubts
from testbed.config.schema import Config
from testbed.config.validation import validate_with_files
from testbed.errors import InputError
from testbed.feedback import Warnings

DEFAULT_PATH = Path("testbed.toml")
#: Far beyond any configuration. They keep a wrong file from exhausting the memory or the stack.
MAX_BYTES = 256 * 1024
MAX_NESTING = 16
_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*+"?|\'[^\'\n]*+\'?|#[^\n]*', re.DOTALL
)


def _too_deep(text: str) -> bool:
    """Tell whether brackets or dotted keys nest more than `MAX_NESTING` deep."""
    bare = _STRINGS_AND_COMMENTS.sub("s", text)
    depth = 0
    for bracket in re.findall(r"[][{}]", bare):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_NESTING:
            return True
    return any(key.count(".") > MAX_NESTING for key in re.split(r"[\n,=]", bare))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"The configuration {path} cannot be read: {error.strerror}. "
            "Check the name, or make one with `testbed init`."
        ) from error
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 1024} kB, so it is not a configuration.")
    try:
        text = decode(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not a text file. Make one with `testbed init`.") from error
    if _too_deep(text):
        raise InputError(f"{path} nests more than {MAX_NESTING} deep. No key needs more than 3.")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Each line is `key = value` or `[table]`; "
            'text and values with units go in straight quotes, as in "28 GHz".'
        ) from error


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a TOML file. Raises InputError, listing every problem found."""
    config = validate_with_files(Config, _read_toml(Path(path)), Path(path).parent, str(path))
    Warnings().extend(doubts(config))
    return config
