"""This module loads the user's own code, named as FILE.py:FUNCTION or as MODULE:FUNCTION.

Only what is named in this run, or is installed, may come here. A word in a configuration or in a
capture never does.
"""

import ast
import hashlib
import re
import sys
import types
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, reduce
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

from analysis.estimators.guard import describe_failure
from testbed.errors import InputError

_RUN: ContextVar[str | None] = ContextVar("run", default=None)
#: The user's own modules that their code has imported, each with the run that did so.
_imported: dict[str, str] = {}
#: The folders that were put on Python's path for that, likewise.
_searched: dict[str, str] = {}


def this_run() -> str:
    """Return a name for this run, in which each process loads the user's code only once.

    The next run loads it anew, so a model that was trained again in a notebook is never stale.
    """
    return _RUN.get() or uuid.uuid4().hex


@contextmanager
def one_run() -> Iterator[None]:
    """Make all that is loaded inside the block part of one run."""
    before = _RUN.set(this_run())
    try:
        yield
    finally:
        _RUN.reset(before)


def _as_value(text: str) -> Any:
    """Return a number, a truth value or None if the text is one, and else the text."""
    try:
        value = ast.literal_eval(text.capitalize() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError, MemoryError, RecursionError):
        return text
    return value if isinstance(value, int | float | complex | str | None) else text


def split_keywords(text: str) -> tuple[str, dict[str, Any]]:
    """Return a name without the :KEY=VALUE parts that follow it, and those as arguments."""
    name, *parts = re.split(r":\s*(?=[^\W\d]\w*\s*=)", text)
    keywords: dict[str, Any] = {}
    for part in parts:
        key, _, value = (piece.strip() for piece in part.partition("="))
        if not value or key in keywords:
            raise InputError(f"{text[:80]} must give {key} one value, as in {name}:{key}=0.2.")
        keywords[key] = _as_value(value)
    return name.strip(), keywords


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


@contextmanager
def _own_modules_anew(folder: Path, run: str) -> Iterator[None]:
    """Forget the user's modules of earlier runs, and let the block import from that folder."""
    for name in [name for name, owner in _imported.items() if owner != run]:
        sys.modules.pop(name, None)
        del _imported[name]
    for old in [old for old, owner in _searched.items() if owner != run]:
        sys.path[:] = [entry for entry in sys.path if entry != old]
        del _searched[old]
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # Last, so that its files hide nothing.
        _searched[str(folder)] = run
    invalidate_caches()
    # Python's compiled files miss an edit that is made within a second and keeps the size.
    before, wrote, sys.dont_write_bytecode = set(sys.modules), sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote
        for name in set(sys.modules) - before:
            # A package counts by its top level, so that an environment in that folder does not.
            top, file = name.partition(".")[0], vars(sys.modules[name] or sys).get("__file__")
            is_own = isinstance(file, str) and file.endswith(".py") and top not in before
            if is_own and str(file).startswith(str(folder / top)):
                _imported[name] = run


@lru_cache(maxsize=4)
def _module_of(path: str, source: bytes, run: str) -> types.ModuleType:
    """Run a file's text as a module, once in each run."""
    digest = hashlib.sha256(source).hexdigest()[:12]
    module, folder = types.ModuleType(f"user_code_{digest}"), Path(path).parent
    module.__file__, sys.modules[module.__name__] = path, module
    with _own_modules_anew(folder, run):
        exec(compile(source, path, "exec"), vars(module))
    return module


def from_source(path: str, source: bytes, attribute: str, run: str | None = None) -> Any:
    """Return that attribute of the module that a file's text makes."""
    return _load(path, attribute, lambda: _module_of(path, source, run or this_run()))


def from_module(module: str, attribute: str, run: str | None = None) -> Any:
    """Import a module, which may lie in the current folder, and return that attribute of it."""
    with _own_modules_anew(Path.cwd(), run or this_run()):
        return _load(module, attribute, lambda: import_module(module))
