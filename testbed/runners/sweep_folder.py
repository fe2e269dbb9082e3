"""This module keeps a sweep's finished points in a folder, so that the same command resumes."""

import json
from pathlib import Path

from captures.files import new_file
from testbed.config.sweep import SweepSettings
from testbed.errors import InputError
from testbed.results.sweep_point import SweepPoint
from testbed.version import software

FORMAT = "sdr-testbed sweep"
VERSION = 1


class SweepFolder:
    """A SweepFolder holds the files of one sweep, and refuses those of any other."""

    def __init__(self, path: Path, settings: SweepSettings, code: dict[str, str]) -> None:
        """Make the folder, or check that it holds this same sweep.

        code: a fingerprint of each of the user's own estimators.
        """
        self.path = path
        stamp = {"format": FORMAT, "version": VERSION, "software": software()}
        stamp |= {"settings": settings.model_dump(mode="json"), "code": code}
        marker = path / "settings.json"
        try:
            path.mkdir(parents=True, exist_ok=True)
            stored = json.loads(marker.read_bytes()) if marker.exists() else None
            taken = any(not item.name.startswith(".") for item in path.iterdir())
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} cannot hold a sweep ({error}). Give another --out."
            ) from error
        if stored is None and not taken:
            self.write("settings.json", json.dumps(stamp, indent=1).encode())
        elif stored != stamp:
            what = (
                "other files"
                if stored is None
                else "a sweep with other settings or estimators, or from another release"
            )
            raise InputError(f"{path} already holds {what}. Give another --out.")

    def write(self, name: str, content: bytes) -> None:
        """Write a file, unless it exists. Then it came from the same settings, and stays."""
        if not (self.path / name).exists():
            (self.path / name).parent.mkdir(exist_ok=True)
            with new_file(self.path / name) as draft:
                draft.write_bytes(content)

    @staticmethod
    def _point_name(rot_db: float, snapshots: int) -> str:
        return f"cells/rot{rot_db!r}_T{snapshots}.json"

    def store(self, point: SweepPoint) -> None:
        """Keep a finished point."""
        self.write(
            self._point_name(point["rot_db"], point["snapshots"]), json.dumps(point).encode()
        )

    def read(self, rot_db: float, snapshots: int) -> SweepPoint | None:
        """Return the point at that ROT and T; None if it has not been finished."""
        file = self.path / self._point_name(rot_db, snapshots)
        try:
            return dict(json.loads(file.read_bytes())) if file.exists() else None
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{file} is damaged. Delete it, and that point is run again."
            ) from error
