"""This module writes the keys' reference from the configuration's fields.

A key's default and limits are its field's own. Its meaning is the docstring under the field, or
else the help of its `Option`.
"""

import ast
import inspect
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from analysis.options import Option
from testbed.config.overrides import kinds_of
from testbed.config.schema import Config
from testbed.wording import format_hz

_BOUNDS = {"ge": "at least", "gt": "over", "le": "at most", "lt": "under"}
_SECOND_PARTS = (("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9))


@dataclass(frozen=True)
class Key:
    """A Key is one key of a TOML table, in the manual's words."""

    name: str
    default: str
    limits: str
    meaning: str


@cache
def _docstrings(owner: type) -> dict[str, str]:
    """Return the docstring under each field that this class itself declares."""
    try:
        body = ast.parse(inspect.getsource(owner)).body[0]
    except (OSError, TypeError):  # A class that was put together at run time has no source.
        return {}
    assert isinstance(body, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(str(below.value.value).split())
        for field, below in pairwise(body.body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(below, ast.Expr)
        and isinstance(below.value, ast.Constant)
    }


def _parts(declaration: Any) -> Iterator[Any]:
    """Yield every type and constraint in a declaration, those of a list's items too."""
    yield declaration
    if isinstance(declaration, FieldInfo):
        inner = [declaration.annotation, *declaration.metadata]
    else:
        inner = list(get_args(declaration))
    for part in inner:
        yield from _parts(part)


def _in_words(name: str, value: Any) -> str:
    """Return a key's value as it may be typed, with the unit of a frequency or a time."""
    if value is None:
        return "unset"
    if value in ("", (), {}):
        return "empty"
    if isinstance(value, bool | str | tuple):
        return f"`{json.dumps(value)}`"
    if value and name.endswith("_hz"):
        return format_hz(value)
    if value and name.endswith("_s") and not name.endswith("_per_s"):
        unit, size = next((one for one in _SECOND_PARTS if value >= one[1]), _SECOND_PARTS[-1])
        return f"{value / size:g} {unit}"
    return f"{value:.16g}" if value % 10**6 else f"{value:g}".replace("e+0", "e").replace("e+", "e")


def _limits(name: str, field: FieldInfo) -> str:
    """Return the words that a key may be, or its tightest bounds."""
    bounds: dict[str, float] = {}
    for part in _parts(field):
        choices = get_args(part) if get_origin(part) is Literal else getattr(part, "choices", ())
        if choices:
            *others, last = (_in_words(name, choice) for choice in choices)
            return f"{', '.join(others)} or {last}" if others else last
        for kind in _BOUNDS:
            bound = part.limits.get(kind) if isinstance(part, Option) else getattr(part, kind, None)
            if bound is not None:
                tighter = max if kind in ("ge", "gt") else min
                bounds[kind] = tighter(bound, bounds.get(kind, bound))
    shown = {kind: _in_words(name, bounds[kind]) for kind in _BOUNDS if kind in bounds}
    if shown.keys() == {"ge", "le"}:
        text = f"{shown['ge']} to {shown['le']}"
    else:
        text = " and ".join(f"{_BOUNDS[kind]} {bound}" for kind, bound in shown.items())
    if any(get_origin(part) is tuple for part in _parts(field)):
        return f"a list, each value {text}" if text else "a list"
    return text


def _key(table: type[BaseModel], name: str) -> Key:
    field = table.model_fields[name]
    owners = (base for base in table.__mro__ if name in inspect.get_annotations(base))
    meanings = [_docstrings(owner).get(name, "") for owner in owners]
    meanings += [part.help for part in field.metadata if isinstance(part, Option)]
    default = _in_words(name, field.get_default(call_default_factory=True))
    return Key(name, default, _limits(name, field), next(filter(None, meanings), ""))


def tables(table: type[BaseModel] = Config, dotted: str = "") -> dict[str, list[Key]]:
    """Return the keys of each TOML table by its dotted name, which is empty at the top."""
    found: dict[str, list[Key]] = {dotted: []}
    for name in table.model_fields:
        kind = kinds_of(table, name)[0]
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            found |= tables(kind, f"{dotted}.{name}".lstrip("."))
        else:
            found[dotted].append(_key(table, name))
    return found


def with_keys(written: str) -> str:
    """Return the written page with each table's keys under its heading, such as `## [radio]`.

    A table that has no heading there gets one at the end.
    """
    opening, *rest = re.split(r"(?m)^## \[([\w.]+)\]$", written)
    sections = {"": opening} | dict(zip(rest[::2], rest[1::2], strict=True))
    keys, parts = tables(), []
    for name in dict.fromkeys([*sections, *keys]):
        parts += [f"## [{name}]" if name else "", sections.get(name, "").strip()]
        for key in keys[name]:
            facts = "; ".join(filter(None, [f"default: {key.default}", key.limits]))
            parts.append(f"`{key.name}` *({facts})*\n: {key.meaning}")
    return "\n\n".join(filter(None, parts)) + "\n"
