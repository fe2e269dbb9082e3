"""This module makes the files that `testbed init` writes."""

import difflib
import os
import tomllib
from dataclasses import asdict
from importlib import resources
from pathlib import Path

from captures.files import new_file
from testbed.config.boards import BOARDS
from testbed.config.radio_presets import PRESETS
from testbed.config.schema import Config
from testbed.config.validation import validate
from testbed.errors import InputError

DEFAULT_PRESET = "emulator"
_FOLDER = resources.files("testbed.config") / "templates"
_WHOLE_FILES = (DEFAULT_PRESET, "panel", "cell", "nr", "hybrid", "analog", "phaser")
_ALIASES = {"pluto": "ad9361", "cn0566": "phaser", "x310": "x310-ubx"}


def preset_names() -> list[str]:
    return [*_WHOLE_FILES, *PRESETS]


def _filled_in(name: str) -> str:
    """Return the hardware template, filled in with that radio's preset."""
    preset = PRESETS[name]
    board = BOARDS[preset.model]
    elements, (lowest_db, highest_db) = preset.elements or board.channels, board.transmit_gain_db
    gain = f"transmit_gain_db = {preset.transmit_gain_db}"
    if preset.transmit_gain_db is None:
        span = f"{lowest_db:g} to {highest_db:g}" if board.ports else "as the sender takes it"
        gain = f"# transmit_gain_db: {span}. Left out, it is the lowest."
    values = asdict(preset) | {
        "title": preset.title or board.title,
        "backend": board.backend,
        "elements": elements,
        "uri": preset.address or board.address,
        "source": "radio" if board.ports else "external",
        "transmit_gain": gain,
        # The scene must have fewer paths than the array has elements.
        "interferers": 2 if elements > 4 else 1,
        "rays": 2 if elements > 8 else 1,
    }
    rig = "hardware.toml" if elements > 1 else "one_chain.toml"
    parts = [rig, *(["board_scene.toml"] if board.backend == "iio" else [])]
    template = "\n".join((_FOLDER / part).read_text(encoding="utf-8") for part in parts)
    return template.format(**values, name=name)


def preset_text(preset: str) -> str:
    """Return a preset as the text of a TOML file. Raise InputError if there is no such preset."""
    name = _ALIASES.get(preset.lower(), preset.lower())
    if name in _WHOLE_FILES:
        return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
    if name not in PRESETS:
        nearest = difflib.get_close_matches(name, preset_names(), n=1, cutoff=0)[0]
        raise InputError(
            f"There is no preset {preset!r}. Did you mean {nearest}? "
            f"The presets are: {', '.join(preset_names())}."
        )
    return _filled_in(name)


def load_preset(preset: str) -> Config:
    """Return a preset as a checked configuration."""
    return validate(Config, tomllib.loads(preset_text(preset)), f"the preset {preset}")


def write_preset(out: str | os.PathLike[str], preset: str = DEFAULT_PRESET) -> None:
    """Write a preset to a new TOML file, as `testbed init` does."""
    text = preset_text(preset)
    with new_file(Path(out)) as draft:
        draft.write_text(text, encoding="utf-8")
