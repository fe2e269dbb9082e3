"""This module finds a back end or a beamformer plug-in by its name."""

from importlib import import_module, metadata
from typing import cast

from testbed.errors import InputError
from testbed.radios.base import Radio, RadioRequest

ENTRY_POINT_GROUP = "sdr_testbed.radios"
BEAMFORMER_GROUP = "sdr_testbed.beamformers"
#: Each package has `opening.open_radio` and `library.describe`, which are imported when used.
_BUILT_IN = {"iio": "testbed.radios.iio", "uhd": "testbed.radios.usrp"}


def _plugins(group: str) -> dict[str, metadata.EntryPoint]:
    """Return the installed entry points of a group, by their names in lower case."""
    return {point.name.lower(): point for point in metadata.entry_points(group=group)}


def beamformer_plugin(name: str) -> metadata.EntryPoint:
    """Return the beamformer plug-in of that name. Raise InputError if none is installed."""
    plugins = _plugins(BEAMFORMER_GROUP)
    if name not in plugins:
        raise InputError(
            f"There is no beamformer plug-in {name!r}; installed: {', '.join(plugins) or 'none'}. "
            "Install the package that adds yours, or give --beamformer FILE.py:FUNCTION."
        )
    return plugins[name]


def open_hardware(request: RadioRequest) -> Radio:
    """Open a radio with the built-in back end or the plug-in that the request names."""
    name = request.settings.backend
    if name in _BUILT_IN:
        radio: Radio = import_module(f"{_BUILT_IN[name]}.opening").open_radio(request)
        return radio
    plugins = _plugins(ENTRY_POINT_GROUP)
    if name not in plugins:
        known = ", ".join(["emulator", *_BUILT_IN, *plugins])
        raise InputError(
            f"There is no back end {name!r} for this radio. Set backend to one of {known}, "
            "or install the package that adds yours."
        )
    return cast(Radio, plugins[name].load()(request))


def driver_versions(backend: str) -> str:
    """Return a sentence with the versions of a back end's libraries.

    Raise RunError, with the fix, if they are missing or unfit.
    """
    if backend not in _BUILT_IN:
        return "The emulator needs none." if backend == "emulator" else "That is up to the plug-in."
    return str(import_module(f"{_BUILT_IN[backend]}.library").describe())
