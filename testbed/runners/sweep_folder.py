"""This module keeps a sweep's finished points in a folder, so that the same command resumes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from captures.files import new_file
from testbed.config.options import flag
from testbed.errors import InputError
from testbed.provenance import changed
from testbed.results.sweep_point import SweepPoint
from testbed.runners.sweep_plan import Point

FORMAT = "sdr-testbed sweep"
VERSION = 1


def _difference(stored: Mapping[str, Any], stamp: Mapping[str, Any]) -> str:
    """Say what a folder holds, by the first thing in which it differs from this sweep."""
    if stored.get("format") != FORMAT:
        return "other files"
    if stored.get("software") != stamp["software"]:
        return f"a sweep from another release, {stored.get('software')}"
    if options := changed(stored.get("settings", {}), stamp["settings"]):
        return f"a sweep with other settings: {', '.join(map(flag, options))}"
    names = ", ".join(changed(stored.get("code", {}), stamp["code"]))
    return f"a sweep with other settings or estimators: {names} has changed since"


class SweepFolder:
    """A SweepFolder holds the files of one sweep, and refuses those of any other."""

    def __init__(self, path: Path, made_with: Mapping[str, Any]) -> None:
        """Mark a new folder with what the sweep is made with, or check that it holds this one."""
        self.path, marker = path, path / "settings.json"
        stamp = {"format": FORMAT, "version": VERSION, "software": made_with["software"]}
        stamp |= {"settings": made_with["options"], "code": made_with["inputs"]}
        try:
            stored = dict(json.loads(marker.read_bytes())) if marker.exists() else None
            taken = any(not item.name.startswith(".") for item in path.iterdir())
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{path} cannot hold a sweep ({error}). Give another --out."
            ) from error
        if stored is None and not taken:
            self.write("settings.json", json.dumps(stamp, indent=1).encode())
        elif stored != stamp:
            raise InputError(
                f"{path} already holds {_difference(stored or {}, stamp)}. Give another --out."
            )

    def write(self, name: str, content: bytes) -> None:
        """Write a file, unless it exists. Then it came from the same settings, and stays."""
        if not (self.path / name).exists():
            (self.path / name).parent.mkdir(exist_ok=True)
            with new_file(self.path / name) as draft:
                draft.write_bytes(content)

    @staticmethod
    def _point_name(point: Point) -> str:
        variant = f"_{point.variant}" if point.variant else ""
        return f"cells/rot{point.rot_db!r}_T{point.snapshots}{variant}.json"

    def store(self, point: Point, figures: SweepPoint) -> None:
        """Keep a finished point."""
        self.write(self._point_name(point), json.dumps(figures).encode())

    def read(self, point: Point) -> SweepPoint | None:
        """Return that point's figures; None if it has not been finished."""
        file = self.path / self._point_name(point)
        try:
            return dict(json.loads(file.read_bytes())) if file.exists() else None
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{file} is damaged. Delete it, and that point is run again."
            ) from error
