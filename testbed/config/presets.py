"""The files that `testbed init` writes."""

import difflib
import os
from importlib import resources
from pathlib import Path

from captures.files import new_file
from testbed.errors import InputError

DEFAULT_PRESET = "emulator"
_FOLDER = resources.files("testbed.config") / "templates"


def preset_names() -> list[str]:
    return sorted(item.name.removesuffix(".toml") for item in _FOLDER.iterdir())


def preset_text(preset: str) -> str:
    name, names = preset.lower(), preset_names()
    if name not in names:
        nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)[0]
        raise InputError(
            f"There is no preset {preset!r}. Did you mean {nearest}? "
            f"The presets are: {', '.join(names)}."
        )
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def write_preset(out: str | os.PathLike[str], preset: str = DEFAULT_PRESET) -> None:
    text = preset_text(preset)
    with new_file(Path(out)) as draft:
        draft.write_text(text, encoding="utf-8")
