"""Loading UHD's Python binding, and refusing one that would crash."""

import contextlib
import io
import re
from importlib import import_module
from typing import Any

import numpy as np

from testbed.errors import RunError

SAFE_WITH_NUMPY_2 = (4, 9)


def version(uhd: Any) -> tuple[int, ...]:
    """Empty for the old releases that do not say."""
    return tuple(map(int, re.findall(r"\d+", str(getattr(uhd, "__version__", "")))[:2]))


def load() -> Any:
    try:
        # Against NumPy 2 an old binding prints a traceback, and then imports all the same.
        with contextlib.redirect_stderr(io.StringIO()):
            uhd = import_module("uhd")
    except ImportError as error:
        raise RunError(
            "UHD's Python binding cannot be imported. On Linux install python3-uhd, and run "
            "`make uhd` in the project's folder; on Windows run `pip install '.[uhd]'` there."
        ) from error
    if int(np.__version__.split(".")[0]) >= 2 and version(uhd) < SAFE_WITH_NUMPY_2:
        raise RunError(
            f"This UHD is older than 4.9, and with NumPy {np.__version__} it would crash at the "
            "first samples. Run `pip install 'numpy<2'`, or upgrade UHD."
        )
    return uhd


def describe() -> str:
    return f"UHD {'.'.join(map(str, version(load()))) or '(it does not tell its version)'}."
