"""This module turns plain values into a checked configuration."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path, PurePath
from typing import Any, TypeVar

from pydantic import ValidationError

from calibration import CalibrationError
from calibration.tables.reading import read_table
from testbed.config import problems
from testbed.config.rig import VERSION, RigTables
from testbed.errors import InputError
from testbed.feedback import Warnings

Tables = TypeVar("Tables", bound=RigTables)
#: These keys name a file.
RESPONSES, CODEBOOK = FILE_KEYS = ("array.responses", "hybrid.codebook")


def validate(model: type[Tables], values: Mapping[str, Any], origin: str) -> Tables:
    """Return those values as a `model`, or raise an InputError that names their `origin`."""
    version = values.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{origin} has configuration format {version}, and this release reads up to "
            f"{VERSION}. Upgrade sdr-testbed."
        )
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"In {origin}: {problems.describe(error, model)}") from error


def _with_elements(array: dict[str, Any], origin: str) -> dict[str, Any]:
    """Return the [array] table. Unless it states the number of elements, its responses give it."""
    places = array.get("positions_m")
    stated = array.get("elements", len(places) if isinstance(places, list) else None)
    try:
        table, notices = read_table(array["responses"], stated if isinstance(stated, int) else None)
    except CalibrationError as error:
        raise InputError(f"In {origin}: {RESPONSES}: {error}") from error
    Warnings().extend(notices)
    return {"elements": table.elements} | array


def validate_with_files(
    model: type[Tables],
    values: dict[str, Any],
    folder: Path,
    origin: str,
    keys: Collection[str] = FILE_KEYS,
) -> Tables:
    """Validate the user's own values, and read the files that they name, to report a bad one.

    A stored configuration goes to `validate` instead, which opens nothing.

    keys: those whose files are read. Their paths are made absolute, from `folder`.
    """
    found = set()
    for key in keys:
        table_name, name = key.split(".")
        table = values.get(table_name)
        if isinstance(table, dict) and isinstance(path := table.get(name), str | PurePath) and path:
            absolute = os.path.abspath(folder / os.path.expanduser(path))  # noqa: PTH100, PTH111
            values = values | {table_name: table | {name: absolute}}
            found.add(key)
    if RESPONSES in found:
        values = values | {"array": _with_elements(values["array"], origin)}
    config = validate(model, values, origin)
    if CODEBOOK in found:
        try:
            config.read_layout()
        except CalibrationError as error:
            raise InputError(f"In {origin}: {CODEBOOK}: {error}") from error
    return config
