"""Helpers that several test modules share."""

import json
import subprocess
import sys
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

import testbed
from testbed.cli import app
from testbed.config.presets import preset_text


@dataclass(frozen=True)
class Run:
    config: testbed.Config
    calibration: Path
    capture: Path


def _with_keys(values, keys):
    for key, value in keys.items():
        *tables, name = key.split("__")
        table = values
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    return values


def rig(**keys):
    """A configuration from keys such as emulator__scene__rot_db=20."""
    return testbed.Config.model_validate(_with_keys({}, keys))


def preset(name, **keys):
    """A preset, with keys as for `rig`."""
    values = tomllib.loads(preset_text(name))
    return testbed.Config.model_validate(_with_keys(values, keys))


def small_rig(**keys):
    defaults = {"array__elements": 8, "emulator__scene__interferers": 2, "emulator__scene__rays": 1}
    return rig(**defaults | keys)


def cli(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def cli_json(*words):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    result = cli(*words, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=refuse)


def refusal(*words, status=2):
    """The one message with which the command refuses."""
    result = cli(*words)
    assert (result.exit_code, result.stdout) == (status, ""), result.stderr
    assert result.stderr.count("Error:") == 1
    return result.stderr.split("Error:")[1]


def start(*words, **options):
    """The command as a process of its own."""
    command = [sys.executable, "-m", "testbed", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **pipes | options)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def write_channels(folder, samples, stem="rx"):
    paths = [folder / f"{stem}{index + 1}.dat" for index in range(len(samples))]
    for path, row in zip(paths, samples, strict=True):
        row.astype(np.complex64).tofile(path)
    return paths


def quick_rig(**keys):
    return small_rig(array__elements=4, capture__frames_per_s=1000, **keys)
