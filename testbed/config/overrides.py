"""This module changes a configuration key by key, as `--set` and `--vary` do."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from testbed.config.validation import FILE_KEYS, Tables, validate_with_files
from testbed.errors import InputError


def _kinds(annotation: Any) -> Iterator[Any]:
    """Yield the types that a key may have, without those inside a list or a TOML table."""
    origin = get_origin(annotation)
    if origin in (tuple, dict) or origin is None:
        yield origin or annotation
    else:
        for part in get_args(annotation):
            yield from _kinds(part)


def kinds_of(model: type[BaseModel], key: str) -> list[Any]:
    """Return the types that a dotted key of that model may have; none if it is no key."""
    kinds: list[Any] = [model]
    for name in key.split("."):
        tables = (k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel))
        field = next((table.model_fields.get(name) for table in tables), None)
        kinds = list(_kinds(field.annotation)) if field else []
    return kinds


def with_keys(config: Tables, keys: Mapping[str, object], origin: str) -> Tables:
    """Return a copy of the configuration with those dotted keys set, or raise InputError.

    None takes a key back to its default. All the keys are set before any is checked.

    origin: says in a message where the keys came from.
    """
    values = config.model_dump(exclude_unset=True)
    if keys.keys() & {
        "array.columns",
        "array.rows",
        "array.polarizations",
    }:  # They count the elements anew.
        values.get("array", {}).pop("elements", None)
    for key, value in keys.items():
        *tables, name = key.split(".")
        table = values
        for part in tables:
            table[part] = {} if table.get(part) is None else table[part]
            if not isinstance(table := table[part], dict):
                raise InputError(f"In {origin}: {part} is a key, and no table. Leave .{name} out.")
        if value is None and (name in table or kinds_of(type(config), key)):
            table.pop(name, None)
        else:
            table[name] = value
    named = [key for key in FILE_KEYS if keys.get(key) or keys.get(key.partition(".")[0])]
    return validate_with_files(type(config), values, Path.cwd(), origin, named)


def value_of(config: BaseModel, key: str) -> Any:
    """Return the value of a dotted key, as it stands in JSON."""
    value: Any = config.model_dump(mode="json")
    for name in key.split("."):
        value = (value or {}).get(name)
    return value
