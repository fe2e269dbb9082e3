"""This module finds the estimators that a user names: ours, installed ones, files or functions.

Code is loaded only from what is named in this run, or is installed. A configuration or a capture
can name only the built-in and the installed estimators.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from analysis.estimators import BUILT_IN, built_in, from_function
from analysis.estimators.interface import Estimator
from analysis.options import listed
from testbed.config import user_code
from testbed.errors import InputError

ENTRY_POINTS = "sdr_testbed.estimators"


@cache
def installed() -> dict[str, metadata.EntryPoint]:
    """Return the entry point of each estimator that another package installs, by its name."""
    return {point.name.lower(): point for point in metadata.entry_points(group=ENTRY_POINTS)}


def is_known(name: str) -> bool:
    """Tell whether a built-in or an installed estimator has that name."""
    return name in BUILT_IN or name in installed()


def check_known(name: str) -> str:
    """Return an estimator's name from a file in lower case. Raise ValueError if it is unknown."""
    if ":" in name:
        raise ValueError(
            f"{name[:80]} names code, which is never loaded because a file says so; "
            "give it to --estimators instead"
        )
    return name.lower() if is_known(name.lower()) else built_in(name.lower()).name


def _as_estimator(
    given: Any, name: str, make: Callable[..., Estimator], arguments: tuple[Any, ...]
) -> Estimator:
    """Return a user's function or `Estimator` as one that `make(*arguments)` builds again."""
    if not isinstance(given, Estimator) and not callable(given):
        raise InputError(
            f"{name} is not a function. An estimator is a function of (snapshots, noise_power), "
            "or an analysis.Estimator."
        )
    estimator = given if isinstance(given, Estimator) else from_function(given, name)
    if estimator.name.lower() in BUILT_IN:
        raise InputError(f"Your estimator {estimator.name} has a built-in one's name. Rename it.")
    return replace(estimator, family="user", recipe=(make, arguments))


@lru_cache(maxsize=32)
def _from_source(path: str, source: bytes, attribute: str) -> Estimator:
    """Build an estimator from a file's text, which travels with it to a cluster's workers."""
    with redirect_stdout(sys.stderr):
        found = user_code.from_source(path, source, attribute)
    return _as_estimator(found, attribute, _from_source, (path, source, attribute))


def _from_module(module: str, attribute: str, name: str) -> Estimator:
    with redirect_stdout(sys.stderr):
        found = user_code.from_module(module, attribute)
    return _as_estimator(found, name, _from_module, (module, attribute, name))


@lru_cache(maxsize=32)
def _from_bytes(packed: bytes, name: str) -> Estimator:
    """Unpickle an estimator. The bytes come from the parent process, and never from a file."""
    return _as_estimator(pickle.loads(packed), name, _from_bytes, (packed, name))


@dataclass(frozen=True, eq=False)
class _Unsendable:
    """This stands in the recipe of an estimator that works in this process alone."""

    name: str
    reason: str

    def __reduce__(self) -> NoReturn:
        raise InputError(
            f"The estimator {self.name} cannot be sent to another process ({self.reason}). Put it "
            "into a file, and name it as FILE.py:FUNCTION."
        )


def _from_object(given: Any) -> Estimator:
    """Wrap an object with its code, since other processes cannot import a notebook or a script."""
    import cloudpickle

    function = getattr(given, "on_blocks", None) or getattr(given, "func", given)
    name = getattr(given, "name", None) or getattr(function, "__name__", type(given).__name__)
    home: Any = sys.modules.get(getattr(function, "__module__", ""))
    by_value = home is not None and "-packages" not in (getattr(home, "__file__", None) or "")
    with suppress(ValueError):
        cloudpickle.register_pickle_by_value(home if by_value else None)
    try:
        return _as_estimator(given, name, _from_bytes, (cloudpickle.dumps(given), name))
    except (TypeError, pickle.PicklingError) as error:
        return _as_estimator(given, name, _from_bytes, (_Unsendable(name, str(error)), name))
    finally:
        with suppress(ValueError):
            cloudpickle.unregister_pickle_by_value(home)


def _resolve(given: object) -> Estimator:
    """Return the estimator for a name, a FILE.py:FUNCTION, a MODULE:FUNCTION or an object."""
    if not isinstance(given, str):
        return next((one for one in BUILT_IN.values() if one is given), None) or _from_object(given)
    place, attribute = user_code.split_name(given, "my_estimator")
    if place is None:
        name = given.lower()
        point = None if name in BUILT_IN else installed().get(name)
        return built_in(name) if point is None else _from_module(point.module, point.attr, name)
    if (file := user_code.read_source(place)) is None:
        return _from_module(place, attribute, attribute.rpartition(".")[2])
    return _from_source(*file, attribute)


def resolve(given: Any, variants: Mapping[str, Estimator] | None = None) -> dict[Estimator, str]:
    """Return each estimator that is named, with the word that names it on the command line.

    variants: further names that are known.
    """
    found: dict[Estimator, str] = {}
    for one in dict.fromkeys(listed(given)):
        estimator = (variants or {}).get(str(one).lower()) or _resolve(one)
        if any(other.name == estimator.name for other in found.keys() - {estimator}):
            raise InputError(f"Two estimators are called {estimator.name}. Rename one.")
        found[estimator] = one if isinstance(one, str) and ":" in one else estimator.name
    if not found:
        raise InputError("--estimators names none. Give at least one, or leave it out.")
    return found


def with_rival(
    named: Mapping[Estimator, str], against: Any, variants: Mapping[str, Estimator] | None = None
) -> tuple[dict[Estimator, str], Estimator | None]:
    """Return those estimators with the rival among them, and the rival.

    against: the name of one of them, or anything that `resolve` takes for one estimator.
    """
    if against is None:
        return dict(named), None
    for one in named:
        if isinstance(against, str) and against.strip() in (one.name, named[one]):
            return dict(named), one
    if len(listed(against)) != 1:
        raise InputError(f"--against is {against!r}. Give one estimator.")
    ((rival, word),) = resolve(against, variants).items()
    twin = next((one for one in named if one.name == rival.name), rival)
    if twin != rival and twin.recipe[1:] != rival.recipe[1:]:
        raise InputError(f"Two estimators are called {rival.name}. Rename one.")
    return {**named, twin: named.get(twin, word)}, twin


def fingerprint(estimator: Estimator) -> str:
    """Return twelve hexadecimal digits that change with the code of a user's estimator."""
    make, (first, *rest) = estimator.recipe
    file = getattr(sys.modules.get(first), "__file__", None) if make is _from_module else None
    code = Path(file).read_bytes() if file else repr((first, rest)).encode()
    return hashlib.sha256(code).hexdigest()[:12]
