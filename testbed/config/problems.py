"""This module puts validation errors into plain words, all at once and each with its fix."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from testbed.config.options import flag
from testbed.errors import InputError

MAX_LISTED = 10
#: Added to a key's similarity, from 0 to 1, so that of two near misses the likelier one wins.
SAME_TABLE_BONUS, PREFIX_BONUS = 0.15, 0.2
Model = TypeVar("Model", bound=BaseModel)


def known_keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Yield the dotted name of every key and TOML table."""
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from known_keys(kind, f"{prefix}{name}.")


def _nearest(key: str, model: type[BaseModel]) -> str:
    """Return the key that was likely meant: a misspelt one, or one in another TOML table."""
    table, _, name = key.lower().rpartition(".")

    def similarity(candidate: str) -> float:
        candidate_table, _, candidate_name = candidate.rpartition(".")
        ratio = difflib.SequenceMatcher(None, name[:60], candidate_name).ratio()
        if candidate_table == table:
            ratio += SAME_TABLE_BONUS
        if candidate_name.startswith(name):
            ratio += PREFIX_BONUS
        return ratio

    return max(known_keys(model), key=similarity)


def _describe(problem: Mapping[str, Any], model: type[BaseModel], names: Mapping[str, str]) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        return f"{key[:80]} is not a known key. Did you mean {_nearest(key, model)}?"
    key = names.get(key, key)
    if problem["type"] == "value_error":
        reason = str(problem["ctx"]["error"]).rstrip(".")
        return f"{key}: {reason}." if key else f"{reason}."
    if problem["type"] == "model_type":
        return f"{key} must be a table. Write [{key}] on a line of its own, with its keys below."
    demand = problem["msg"].replace("Input should", "it should").replace("a valid tuple", "a list")
    unit = ' Give the unit, as in "28 GHz".' if key.endswith("_hz") and "than" in demand else ""
    given = str(problem["input"]).removesuffix(".0")[:40]
    return f"{key} is {given}, but {demand}.{unit}"


def describe(error: ValidationError, model: type[BaseModel], as_flags: bool = False) -> str:
    """Return the problems as text. With `as_flags`, each option is called by its flag."""
    names = {name: flag(name) for name in model.model_fields if as_flags}
    lines = [_describe(problem, model, names) for problem in error.errors()[:MAX_LISTED]]
    if error.error_count() > MAX_LISTED:
        lines.append(f"And {error.error_count() - MAX_LISTED} more.")
    return lines[0] if len(lines) == 1 else "".join(f"\n  - {line}" for line in lines)


def from_flags(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Return those values as a `model`, or raise an InputError that calls each by its flag."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(describe(error, model, as_flags=True)) from error
