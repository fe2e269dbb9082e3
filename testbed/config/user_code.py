"""This module loads the user's own code, named as FILE.py:FUNCTION or as MODULE:FUNCTION.

Only what is named in this run, or is installed, may come here. A word in a configuration or in a
capture never does.
"""

import hashlib
import sys
import types
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from analysis.estimators.guard import describe_failure
from testbed.errors import InputError


def split_name(text: str, example: str) -> tuple[str | None, str]:
    """Return the file or module that the text names, or None for a bare name, and the function.

    example: a function's name, for the message if a file is given without one.
    """
    if text.lower().endswith(".py"):
        raise InputError(f"Name the function in {text} too, as in {text}:{example}.")
    place, colon, attribute = (part.strip() for part in text.rpartition(":"))
    return place if colon else None, attribute


def read_source(place: str) -> tuple[str, bytes] | None:
    """Return a file's absolute path and its text, or None if the place is a module."""
    if not place.lower().endswith(".py"):
        return None
    path = Path(place).expanduser().absolute()
    try:
        return str(path), path.read_bytes()
    except OSError as error:
        raise InputError(f"{place} cannot be read: {error.strerror}. Check the name.") from error


def _load(place: str, attribute: str, namespace: Callable[[], object]) -> Any:
    """Return a dotted attribute of the module that `namespace` imports, or raise InputError."""
    try:
        found = namespace()
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} cannot be loaded: {describe_failure(error)}.") from error
    try:
        return reduce(getattr, attribute.split("."), found)
    except AttributeError:
        raise InputError(f"{place} has no function {attribute!r}. Check the name.") from None


def from_source(path: str, source: bytes, attribute: str) -> Any:
    """Run a file's text as a module, and return that attribute of it."""

    def run() -> object:
        module = types.ModuleType(f"user_code_{hashlib.sha256(source).hexdigest()[:12]}")
        module.__file__, sys.modules[module.__name__] = path, module
        sys.path.append(str(Path(path).parent))  # Last, so that its neighbours hide nothing.
        exec(compile(source, path, "exec"), vars(module))
        return module

    return _load(path, attribute, run)


def from_module(module: str, attribute: str) -> Any:
    """Import a module, which may lie in the current folder, and return that attribute of it."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return _load(module, attribute, lambda: import_module(module))
