"""This module writes what we would need to help a lab whose radio fails. It holds no samples."""

import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from testbed.config.schema import Config
from testbed.headers import is_emulated
from testbed.version import software
from testbed.wording import counted

FORMAT, VERSION = "sdr-testbed doctor report", 1
PACKAGES = ("numpy", "scipy", "h5py", "numba", "pydantic", "pyadi-iio", "pylibiio", "uhd")


def answer(found: Mapping[str, Any]) -> str:
    """Return the sentence that opens the screen and the report, from a diagnosis as a dict."""
    subjects: dict[str, list[str]] = {"problem": [], "warning": [], "ok": []}
    for one in found["findings"]:
        subjects[one["status"]].append(one["subject"])
    problems, warnings = (
        f"{counted(len(subjects[status]), status)} ({', '.join(dict.fromkeys(subjects[status]))})"
        for status in ("problem", "warning")
    )
    rig = "emulated rig" if is_emulated(found["radios"].get("radio", {})) else "rig"
    if subjects["problem"]:
        return f"The {rig} is not ready: the checks found {problems}."
    if subjects["warning"]:
        return f"The checks found no problem with the {rig}, but gave {warnings}."
    return f"The checks found no problem with the {rig}."


def render_doctor_report(config: Config, found: dict[str, Any]) -> str:
    """Return the doctor's findings as JSON text, with the versions and the configuration."""
    versions = {"testbed": software(), "python": platform.python_version()}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    report = {
        "format": FORMAT,
        "version": VERSION,
        "answer": answer(found),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "system": f"{platform.system()} {platform.release()} on {platform.machine()}",
        "versions": versions,
        **found,
        "configuration": config.model_dump(mode="json", exclude_unset=True, exclude={"note"}),
    }
    return json.dumps(report, indent=2, default=str) + "\n"
