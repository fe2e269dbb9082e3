"""This package runs the rig. The names below are public; the modules behind them are not.

They load on first use, so that the command starts quickly.
"""

from importlib import import_module, util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.errors import InputError, RunError, TestbedError

if TYPE_CHECKING:
    from testbed.campaigns.commands import campaign, campaign_from
    from testbed.config.presets import write_preset
    from testbed.config.reading import load_config
    from testbed.config.schema import Config
    from testbed.procedures.analyze import analyze
    from testbed.procedures.blocks import blocks
    from testbed.procedures.calibrate import calibrate, calibrate_from, calibrate_from_gains
    from testbed.procedures.capture import capture
    from testbed.procedures.demo import demo
    from testbed.procedures.doctor import doctor
    from testbed.procedures.export import export
    from testbed.procedures.import_recording import import_recording
    from testbed.procedures.inspect import inspect
    from testbed.procedures.online import online
    from testbed.procedures.recover import recover
    from testbed.procedures.replay import replay
    from testbed.procedures.sweep import sweep
    from testbed.procedures.trials import trials
    from testbed.procedures.waveform import write_waveform
    from testbed.radios.emulated_board import emulate
    from testbed.results.result import Result

#: Every other public function is in the module of `procedures` that has its name.
_MODULES = {
    "Config": "config.schema",
    "Result": "results.result",
    "calibrate_from": "procedures.calibrate",
    "calibrate_from_gains": "procedures.calibrate",
    "campaign": "campaigns.commands",
    "campaign_from": "campaigns.commands",
    "emulate": "radios.emulated_board",
    "load_config": "config.reading",
    "write_preset": "config.presets",
    "write_waveform": "procedures.waveform",
}

__all__ = [
    "Config",
    "InputError",
    "Result",
    "RunError",
    "TestbedError",
    "analyze",
    "blocks",
    "calibrate",
    "calibrate_from",
    "calibrate_from_gains",
    "campaign",
    "campaign_from",
    "capture",
    "demo",
    "doctor",
    "emulate",
    "export",
    "import_recording",
    "inspect",
    "load_config",
    "online",
    "recover",
    "replay",
    "sweep",
    "trials",
    "write_preset",
    "write_waveform",
]

for _package in ("analysis", "calibration", "captures"):
    _found = getattr(util.find_spec(_package), "origin", None)
    if _found and Path(_found).resolve().parents[1] != Path(__file__).resolve().parents[1]:
        raise ImportError(
            f"{_found} hides sdr-testbed's own package {_package}, since Python finds it first. "
            f"Rename it, for example to my_{_package}.",
            name="testbed",
        )


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    module = _MODULES.get(name, f"procedures.{name}")
    return getattr(import_module(f"testbed.{module}"), name)
