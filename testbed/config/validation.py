"""This module turns plain values into a checked configuration."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from calibration import CalibrationError, load_table
from testbed.config import problems
from testbed.config.rig import VERSION, RigTables
from testbed.errors import InputError

Tables = TypeVar("Tables", bound=RigTables)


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


def with_table_found(values: dict[str, Any], folder: Path, origin: str) -> dict[str, Any]:
    """Return the values with array.responses as an absolute path, taken from that folder.

    Unless the number of elements is stated, the response table gives it.
    """
    array = values.get("array")
    if not (isinstance(array, dict) and isinstance(name := array.get("responses"), str) and name):
        return values
    found = os.path.abspath(folder / os.path.expanduser(name))  # noqa: PTH100, PTH111
    places = array.get("positions_m")
    stated = array.get("elements", len(places) if isinstance(places, list) else None)
    try:
        table = load_table(found, stated if isinstance(stated, int) else None)
    except CalibrationError as error:
        raise InputError(f"In {origin}: array.responses: {error}") from error
    return values | {"array": {"elements": table.elements} | array | {"responses": found}}
