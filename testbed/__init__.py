"""The rig. The names below are public; the modules behind them are not.

They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from testbed.errors import InputError, RunError, TestbedError

if TYPE_CHECKING:
    from testbed.config.loading import load_config
    from testbed.config.presets import write_preset
    from testbed.config.schema import Config
    from testbed.procedures.analyze import analyze
    from testbed.procedures.calibrate import calibrate, calibrate_from
    from testbed.procedures.capture import capture
    from testbed.procedures.demo import demo
    from testbed.procedures.import_recording import import_recording

_MODULES = {
    "Config": "config.schema",
    "analyze": "procedures.analyze",
    "calibrate": "procedures.calibrate",
    "calibrate_from": "procedures.calibrate",
    "capture": "procedures.capture",
    "demo": "procedures.demo",
    "import_recording": "procedures.import_recording",
    "load_config": "config.loading",
    "write_preset": "config.presets",
}

__all__ = [
    "Config",
    "InputError",
    "RunError",
    "TestbedError",
    "analyze",
    "calibrate",
    "calibrate_from",
    "capture",
    "demo",
    "import_recording",
    "load_config",
    "write_preset",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(f"testbed.{_MODULES[name]}"), name)
