"""This module finds what each waveform adds to the configuration. No other file lists them.

A waveform is a folder of `testbed/waveforms`, and has the folder's name. The folder holds:

- `waveform.py`, with its `SentWaveform` as `WAVEFORM`.
- `settings.py`, with its `WaveformRules` as `RULES`.
- If it has options of its own, `options.py`. Its classes `AnalysisOptions`, `SweepOptions` and
  `SceneOptions` join ours of those names. It must import nothing heavy.
- If a sweep can send it, `trials.py`, with its `TrialLink` as `LINK`.
"""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

DEFAULT = "ofdm"
_FOLDER = Path(__file__).parents[1] / "waveforms"


@dataclass(frozen=True)
class WaveformRules:
    """These rules tell the configuration what a waveform needs of it.

    frame_samples: gives at least the length of one stored frame, from the `Config`. It raises
        ValueError, with the fix, if there can be no frame at that sample rate.
    check: raises ValueError, with the fix, if the `Config` does not suit the waveform.
    table: the model of its own TOML table, which has its name. Without one, it is shaped by the
        keys of [link].
    neighbours_signal: the value of `emulator.scene.signal` at which the neighbours send it too.
    frames_in_words: what its frames are called.
    """

    frame_samples: Callable[[Any], int]
    check: Callable[[Any], None]
    table: type | None = None
    neighbours_signal: str = "qam"
    frames_in_words: str = "frames"


def part(name: str, file: str) -> Any:
    """Import that file of the waveform's folder."""
    return import_module(f"testbed.waveforms.{name}.{file}")


@cache
def having(file: str) -> tuple[str, ...]:
    """Return the names of the waveforms whose folders hold that file, the default first."""
    names = (one.name for one in pkgutil.iter_modules([str(_FOLDER)]) if one.ispkg)
    found = (name for name in names if (_FOLDER / name / f"{file}.py").exists())
    return tuple(sorted(found, key=lambda name: (name != DEFAULT, name)))


def rules() -> dict[str, WaveformRules]:
    """Return each waveform's rules by its name."""
    return {name: part(name, "settings").RULES for name in having("settings")}


def own_options(kind: str) -> dict[str, type]:
    """Return each waveform's class of that name, such as "SweepOptions", if it has one."""
    classes = {name: getattr(part(name, "options"), kind, None) for name in having("options")}
    return {name: found for name, found in classes.items() if found is not None}


def options(kind: str) -> type:
    """Return one class with every waveform's options of that kind."""
    return type(f"Waveforms{kind}", tuple(own_options(kind).values()), {})
