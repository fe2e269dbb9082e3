"""This module imports UHD's Python binding, and refuses one that would crash."""

import contextlib
import ctypes
import io
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import RunError
from testbed.feedback import LOGGER

#: From this version on, UHD's binding works with NumPy 2 however it was built.
SAFE_WITH_NUMPY_2 = (4, 9)
#: Every extension that was compiled with NumPy 2's headers holds this name, and no older one does.
NUMPY_2_MARK = b"numpy._core._multiarray_umath"
GUIDE = "See `testbed docs radios-usrp`."


def _binary(uhd: Any) -> str:
    """Return the path of the binding's compiled extension, or "" if it has none."""
    return str(getattr(getattr(uhd, "libpyuhd", None), "__file__", ""))


def version(uhd: Any) -> str:
    """Return UHD's version, or "" if it cannot be found.

    Older bindings do not say, but the library behind them does.
    """
    if hasattr(uhd, "__version__") or not _binary(uhd):
        return str(getattr(uhd, "__version__", ""))
    text = ctypes.create_string_buffer(100)
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(_binary(uhd)).uhd_get_version_string(text, ctypes.c_size_t(len(text) - 1))
    return text.value.decode(errors="replace")


def _suits_numpy_2(uhd: Any) -> bool:
    """Return whether the binding is new enough for NumPy 2, or was compiled against it."""
    if tuple(map(int, re.findall(r"\d+", version(uhd))[:2])) >= SAFE_WITH_NUMPY_2:
        return True
    return Path(_binary(uhd)).is_file() and NUMPY_2_MARK in Path(_binary(uhd)).read_bytes()


def _no_binding() -> RunError:
    steps = (
        "Run UHD's installer, and then `pip install uhd==VERSION` with the installer's version. "
        "There are wheels for Python 3.12, and from UHD 4.10 for 3.13."
        if sys.platform == "win32"
        else "Install uhd-host and python3-uhd, and run `make uhd` in the project's folder."
    )
    return RunError(f"UHD's Python binding is not installed. {steps} {GUIDE}")


def _no_library(reason: str) -> RunError:
    steps = (
        "The wheel holds no uhd.dll. Run UHD's installer of the version that `pip show uhd` gives, "
        "and open a new terminal."
        if sys.platform == "win32"
        else "Install uhd-host and python3-uhd. Then remove .venv, and run "
        "`make uhd PYTHON=/usr/bin/python3`, since the binding fits only the system's Python."
    )
    return RunError(
        f"UHD's Python binding is installed, but cannot load the UHD library ({reason}). "
        f"{steps} {GUIDE}"
    )


def load() -> Any:
    """Import and return the module uhd. Raise RunError, with the fix, if it is missing or unfit."""
    printed = io.StringIO()
    try:
        # Against NumPy 2 an old binding prints a traceback, and then imports all the same.
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(printed):
            uhd = import_module("uhd")
    except (ImportError, OSError) as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "uhd"
        raise (_no_binding() if absent else _no_library(str(error))) from error
    if int(np.__version__.split(".")[0]) >= 2 and not _suits_numpy_2(uhd):
        raise RunError(
            f"This UHD was built for NumPy 1, and with NumPy {np.__version__} it would crash at "
            "the first samples. Run `pip install 'numpy<2'`, or upgrade UHD to 4.9 or later."
        )
    if not hasattr(uhd, "usrp"):  # Newer bindings hide that their library did not load.
        raise _no_library("it has no uhd.usrp")
    if printed.getvalue().strip():  # On Windows, that the wheel and uhd.dll differ in version.
        LOGGER.warning(f"UHD says: {' '.join(printed.getvalue().split())}")
    return uhd


def describe() -> str:
    """Return a sentence with UHD's version."""
    return f"UHD {version(load()) or '(it does not tell its version)'}."
