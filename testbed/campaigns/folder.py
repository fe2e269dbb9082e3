"""This module keeps a campaign's finished points in a folder, so that the same command resumes."""

import itertools
import json
import secrets
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.files import replace_file, write_text
from testbed.provenance import changed, made_with

FORMAT, VERSION = "sdr-testbed campaign", 1
MARKER = "settings.json"
_WORDS = {"rig": "another configuration", "points": "other points", "seed": "another --seed"}


def _read(path: Path) -> dict[str, Any] | None:
    """Return the object in a JSON file; None if there is no such file."""
    try:
        return dict(json.loads(path.read_bytes())) if path.exists() else None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged. Move it away, or give another --out.") from error


class CampaignFolder:
    """A CampaignFolder holds the files of one campaign, and refuses those of any other.

    seed: for the emulator. It is the same at every point, and after an interruption.
    made_with: for the result. The `plan` has the digests of the files under "inputs".
    """

    def __init__(self, path: Path, plan: dict[str, Any], seed: int | None = None) -> None:
        self.path, plan = path, json.loads(json.dumps(plan))
        taken = any(not item.name.startswith(".") for item in path.iterdir())
        stored = _read(path / MARKER)
        if stored is None and not taken:
            stored = {"format": FORMAT, "version": VERSION, **plan}
            stored["seed"] = secrets.randbelow(10**6) if seed is None else seed
            write_text(path / MARKER, json.dumps(stored, indent=1))
        if stored is None or (stored.get("format"), stored.get("version")) != (FORMAT, VERSION):
            raise InputError(f"{path} already holds other files. Give another --out.")
        inputs = plan.pop("inputs")
        for part, value in (plan | ({} if seed is None else {"seed": seed})).items():
            if stored.get(part) != value:
                again = (
                    " To analyze its captures anew, give them to `testbed campaign`, as in "
                    f"{path / 'point-*' / 'run.h5'}."
                )
                raise InputError(
                    f"{path} holds a campaign with {_WORDS.get(part, 'other estimator options')}. "
                    f"Give another --out.{'' if part in _WORDS else again}"
                )
        if "inputs" not in stored and inputs:
            Warnings().add(
                f"{path} is from a release that kept no digests, so check yourself that "
                f"{' and '.join(inputs)} has not changed since."
            )
        elif names := changed(stored.get("inputs", {}), inputs):
            raise InputError(
                f"{path} holds a campaign that was made with another {' and '.join(names)}. Give "
                "another --out. To draw both together, give their captures to `testbed campaign`."
            )
        self.seed: int = stored["seed"]
        self.made_with = made_with(self.seed, plan, inputs)

    def place(self, number: int) -> Path:
        """Return the folder of that point, counted from 1."""
        return self.path / f"point-{number:03d}"

    def read(self, number: int) -> dict[str, Any] | None:
        """Return that point's result; None if it has not been finished."""
        return _read(self.place(number) / "result.json")

    def store(self, number: int, result: dict[str, Any]) -> None:
        """Keep a finished point's result."""
        self.place(number).mkdir(exist_ok=True)
        write_text(self.place(number) / "result.json", json.dumps(result, indent=1))

    def set_aside(self, number: int) -> None:
        """Keep that point's stale result under another name, and drop the page that shows it."""
        (self.path / "report.html").unlink(missing_ok=True)
        (self.place(number) / "result.json").rename(
            self.free(self.place(number) / "stale", ".json")
        )

    def free(self, stem: Path, suffix: str = ".h5") -> Path:
        """Return the first of STEM-1.h5, STEM-2.h5 and so on that does not exist."""
        names = (stem.with_name(f"{stem.name}-{n}{suffix}") for n in itertools.count(1))
        return next(name for name in names if not name.exists())

    def publish(self, name: str, content: bytes) -> None:
        """Write or replace a file that follows from the points, and so changes as more finish."""
        replace_file(self.path / name, content)
