"""This module finds the estimators that a user names: ours, installed ones, files or functions.

Code is loaded only from what is named in this run, or is installed. A configuration or a capture
can name only the built-in and the installed estimators.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Collection, Mapping
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from analysis.estimators import BUILT_IN, built_in, from_function
from analysis.estimators.interface import Estimator
from analysis.options import listed
from testbed.config import user_code
from testbed.errors import InputError

ENTRY_POINTS = "sdr_testbed.estimators"
#: A function's keyword arguments, in a form that can be hashed.
Keywords = tuple[tuple[str, Any], ...]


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


def _with_keywords(function: Any, inputs: int, name: str, keywords: Keywords) -> Any:
    """Return a function of so many inputs with those arguments filled in, if it takes them."""
    if function is None or not keywords:
        return function
    try:
        with suppress(ValueError):  # Compiled functions may have no signature.
            inspect.signature(function).bind(*[None] * inputs, **dict(keywords))
    except TypeError as error:
        raise InputError(f"{name} cannot be called that way: {error}. Check the names.") from error
    bound = partial(function, **dict(keywords))
    bound.__doc__ = function.__doc__
    return bound


def _suffix(keywords: Keywords) -> str:
    return "".join(f":{key}={value}" for key, value in keywords)


def _as_estimator(
    given: Any,
    name: str,
    make: Callable[..., Estimator],
    arguments: tuple[Any, ...],
    keywords: Keywords = (),
) -> Estimator:
    """Return a user's function or `Estimator` as one that `make(*arguments)` builds again."""
    if isinstance(given, Estimator):
        estimator = replace(
            given,
            on_blocks=_with_keywords(given.on_blocks, 1, name, keywords),
            on_dwells=_with_keywords(given.on_dwells, 1, name, keywords),
        )
    elif callable(given):
        estimator = from_function(_with_keywords(given, 2, name, keywords), name)
    else:
        raise InputError(
            f"{name} is not a function. An estimator is a function of (snapshots, noise_power), "
            "or an analysis.Estimator."
        )
    if (name := estimator.name + _suffix(keywords)).lower() in BUILT_IN:
        raise InputError(f"Your estimator {name} has a built-in one's name. Rename it.")
    return replace(estimator, name=name, family="user", recipe=(make, arguments))


@lru_cache(maxsize=32)
def _from_source(
    path: str, source: bytes, attribute: str, keywords: Keywords, run: str
) -> Estimator:
    """Build an estimator from a file's text, which travels with it to a cluster's workers."""
    with redirect_stdout(sys.stderr):
        found = user_code.from_source(path, source, attribute, run)
    arguments = path, source, attribute, keywords, run
    return _as_estimator(found, attribute, _from_source, arguments, keywords)


@lru_cache(maxsize=32)
def _from_module(module: str, attribute: str, name: str, keywords: Keywords, run: str) -> Estimator:
    with redirect_stdout(sys.stderr):
        found = user_code.from_module(module, attribute, run)
    return _as_estimator(
        found, name, _from_module, (module, attribute, name, keywords, run), keywords
    )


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


def _from_object(given: Any, others: Collection[Any]) -> Estimator:
    """Wrap an object with its code, since other processes cannot import a notebook or a script.

    others: all that is named beside it. Partials of one function are told apart by their keywords.
    """
    import cloudpickle

    method = getattr(given, "on_blocks", None) or getattr(given, "on_dwells", None)
    function = method or getattr(given, "func", given)
    name = getattr(given, "name", None) or getattr(function, "__name__", type(given).__name__)
    if isinstance(given, partial) and sum(getattr(o, "func", o) is function for o in others) > 1:
        name += _suffix(tuple(given.keywords.items()))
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


def _resolve(given: object, others: Collection[Any]) -> Estimator:
    """Return the estimator for a name, a FILE.py:FUNCTION, a MODULE:FUNCTION or an object."""
    if not isinstance(given, str):
        own = next((one for one in BUILT_IN.values() if one is given), None)
        return own or _from_object(given, others)
    text, arguments = user_code.split_keywords(given)
    (place, attribute), keywords = (
        user_code.split_name(text, "my_estimator"),
        tuple(arguments.items()),
    )
    run, name = user_code.this_run(), text.lower()
    if place is None:
        if name not in BUILT_IN and (point := installed().get(name)):
            return _from_module(point.module, point.attr, name, keywords, run)
        if keywords and built_in(name):
            raise InputError(
                f"{name} takes no arguments after a colon. Only your own estimators do."
            )
        return built_in(name)
    if (file := user_code.read_source(place)) is None:
        return _from_module(place, attribute, attribute.rpartition(".")[2], keywords, run)
    return _from_source(*file, attribute, keywords, run)


@user_code.one_run()
def resolve(given: Any, variants: Mapping[str, Estimator] | None = None) -> dict[Estimator, str]:
    """Return each estimator that is named, with the word that names it on the command line.

    variants: further names that are known.
    """
    found: dict[Estimator, str] = {}
    for one in dict.fromkeys(listed(given)):
        estimator = (variants or {}).get(str(one).lower()) or _resolve(one, listed(given))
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
    if twin != rival and fingerprint(twin) != fingerprint(rival):
        raise InputError(f"Two estimators are called {rival.name}. Rename one.")
    return {**named, twin: named.get(twin, word)}, twin


def fingerprint(estimator: Estimator) -> str:
    """Return twelve hexadecimal digits that change with the code of a user's estimator."""
    make, (first, *rest) = estimator.recipe
    keywords = rest[-2] if make in (_from_source, _from_module) else ()
    rest = rest[:-2] if make in (_from_source, _from_module) else rest
    file = getattr(sys.modules.get(first), "__file__", None) if make is _from_module else None
    code = Path(file).read_bytes() if file else repr((first, rest)).encode()
    return hashlib.sha256(code + _suffix(keywords).encode()).hexdigest()[:12]
