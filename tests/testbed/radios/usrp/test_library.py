"""A binding of UHD that is missing, or would crash, is refused with its fix."""

import sys
import types

import numpy as np
import pytest

import testbed
from testbed.radios.usrp import library as library
from tests.support import preset


@pytest.mark.parametrize(
    ("numpy", "uhd", "refused"),
    [
        ("2.1.0", None, True),
        ("2.1.0", "4.8.0.0", True),
        ("2.1.0", "4.10.0", False),
        ("1.26.4", None, False),
    ],
)
def test_a_uhd_and_numpy_that_would_crash_are_refused(monkeypatch, numpy, uhd, refused):
    module = types.SimpleNamespace(**{"__version__": uhd} if uhd else {})
    monkeypatch.setitem(sys.modules, "uhd", module)
    monkeypatch.setattr(np, "__version__", numpy)
    driver = testbed.doctor(preset("b210")).findings[1]
    assert ("numpy<2" in driver.text) == refused


@pytest.mark.parametrize(
    ("platform", "outcome", "words"),
    [
        ("linux", ModuleNotFoundError(name="uhd"), "not installed.*uhd-host"),
        ("linux", ModuleNotFoundError(name="uhd.libpyuhd"), "system's Python"),
        ("win32", ModuleNotFoundError(name="uhd"), "not installed.*installer"),
        ("win32", ImportError("DLL load failed"), "no uhd.dll.*installer"),
        ("win32", None, "no uhd.dll.*installer"),
    ],
)
def test_a_missing_binding_is_told_from_a_missing_library(monkeypatch, platform, outcome, words):
    def load(_):
        if outcome is not None:
            raise outcome
        return types.SimpleNamespace(__version__="4.11.0.0")

    monkeypatch.setattr(library, "import_module", load)
    monkeypatch.setattr(library, "sys", types.SimpleNamespace(platform=platform))
    with pytest.raises(testbed.RunError, match=words):
        library.load()


def test_uhd_4_8_passes_with_numpy_2_only_if_it_was_built_for_it(tmp_path, monkeypatch):
    binary = types.SimpleNamespace(__file__=str(tmp_path / "libpyuhd.so"))
    uhd = types.SimpleNamespace(__version__="4.8.0.0", libpyuhd=binary, usrp=None)
    monkeypatch.setitem(sys.modules, "uhd", uhd)
    monkeypatch.setattr(np, "__version__", "2.2.4")
    (tmp_path / "libpyuhd.so").write_text(
        "numpy._core._multiarray_umath\0numpy.core._multiarray_umath"
    )
    assert library.load() is uhd
    (tmp_path / "libpyuhd.so").write_text("numpy._core\0numpy.core._multiarray_umath")
    with pytest.raises(testbed.RunError, match="numpy<2"):
        library.load()
