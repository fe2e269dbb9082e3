"""What programs rely on, as plain data: public names, flags, JSON keys and seeded figures.

After a deliberate change of a figure: python -m tests.pinned.observe figures
Names, flags and keys may only be added to, so `interface` is written again only for a release.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import numpy as np
from typer.main import get_command

import testbed
from analysis.array.geometry import UniformLine
from analysis.numerics import complex_normal
from testbed.cli import app
from tests.support import cli_json, preset, small_rig

HERE = Path(__file__).parent
PACKAGES = ("analysis", "calibration", "captures", "testbed", "testbed.radios")
FIGURES = ("sinr_db", "rate", "outage", "throughput", "backoff", "mse", "angles_deg")


def _parts(thing):
    """Its arguments, with the place of each that can be given by position; and its attributes."""
    if inspect.isclass(thing) and not dataclasses.is_dataclass(thing):
        own = {
            name
            for base in thing.__mro__
            if base.__module__.startswith(PACKAGES)
            for name in vars(base)
            if not name.startswith(("_", "model_"))
        }
        return sorted(own | set(getattr(thing, "model_fields", ())))
    if not callable(thing):
        return list(thing) if isinstance(thing, tuple) else []
    return [
        f"{place}:{name}" if one.kind is one.POSITIONAL_OR_KEYWORD else name
        for place, (name, one) in enumerate(inspect.signature(thing).parameters.items())
        if one.kind is not one.VAR_KEYWORD
    ]


def names():
    modules = {package: import_module(package) for package in PACKAGES}
    return {
        f"{package}.{name}": _parts(getattr(module, name))
        for package, module in modules.items()
        for name in module.__all__
    }


def flags():
    return {
        f"testbed {name}": sorted(
            flag for one in command.params for flag in one.opts + one.secondary_opts if "-" in flag
        )
        for name, command in get_command(app).commands.items()
    }


def _keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {key for k, item in value.items() for key in {prefix + k} | _keys(item, f"{prefix}{k}.")}


def outputs():
    """The JSON of each command, on seeded inputs in the current folder."""
    still = {"emulator__scene__redraw_frames": 0, "emulator__scene__rot_db": 15}
    # With 12 bits, the processor's last bit would now and then move a sample by a whole step.
    still |= {"emulator__front_end__adc_bits": 24}
    hybrid = preset("hybrid", array__elements=8, hybrid__chains=2, **still)
    for stem, config in (("digital", small_rig(**still)), ("hybrid", hybrid)):
        known = testbed.calibrate(config, f"{stem}-cal.h5")
        testbed.capture(config, f"{stem}.h5", calibration=known, frames=8, seed=5)
    options = {"calibration": "hybrid-cal.h5", "frames": 3, "seed": 5, "estimators": "auto"}
    testbed.online(hybrid, "loop.h5", **options).run()
    rng = np.random.default_rng(5)
    waves = UniformLine(6).steering([-20, 40]) @ complex_normal(rng, 2, 1500)
    np.save("samples.npy", (10 * waves + complex_normal(rng, 6, 1500)).astype(np.complex64))
    Path("testbed.toml").write_text("array.elements = 4\n")
    commands = {
        "init": "init --out other.toml",
        "doctor": "doctor",
        "waveform": "waveform",
        "calibrate": "calibrate",
        "capture": "capture --frames 2 --seed 1",
        "online": "capture --online --estimators ls --frames 2 --seed 1 --out live.h5",
        "import": "import samples.npy --sample-rate 1e6 --carrier 1e9 --out recording.h5",
        "export": "export digital.h5 --out digital.npy",
        "inspect": "inspect digital.h5",
        "recover": "recover digital.h5 --out recovered.h5",
        "digital": "analyze digital.h5 --workers 1",
        "hybrid": "analyze hybrid.h5 --workers 1",
        "loop": "analyze loop.h5 --workers 1",
        "recording": "analyze recording.h5 --windows 12 --workers 1",
        "replay": "replay digital.h5 --forgetting 0.8 --estimators auto,pbce-gec,fml",
        "sweep": "sweep --rot 10 --snapshots 3 --trials 12 --elements 16 --workers 1 --estimators "
        "ls,auto,fml,oas,pbce-gae,pbce-sge,pbce-gec,pbce-gec-weighted,pbce-id,pbce-music-printed",
    }
    return {name: cli_json(*line.split()) for name, line in commands.items()}


def interface(printed):
    return names() | flags() | {f"JSON of {k}": sorted(_keys(v)) for k, v in printed.items()}


def figures(printed):
    found = {}
    for run in ("digital", "hybrid", "loop", "recording", "replay"):
        for name, one in printed[run]["estimators"].items():
            wanted = (*FIGURES, "throughput_ci", "causal_throughput")
            found[f"{run} {name}"] = {k: one[k] for k in wanted if one.get(k) is not None}
        found[run] = {"mean_paths": printed[run].get("mean_paths", 0)}
        found[run] |= printed[run].get("bound") or {}
    (cell,) = printed["sweep"]["cells"]
    found |= {f"sweep {name}": one for name, one in cell["estimators"].items()}
    return found | {"sweep": {k: v for k, v in cell.items() if k != "estimators"}}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place, chdir(place):
        printed = outputs()
    for part in sys.argv[1:]:
        values = {"interface": interface, "figures": figures}[part](printed)
        rows = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in values.items())
        (HERE / f"{part}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
