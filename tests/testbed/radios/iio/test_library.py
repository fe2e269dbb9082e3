"""Each reason that libiio is unfit, or cannot connect, comes with its fix."""

import errno
import types

import pytest

import testbed
from testbed.radios.iio import library
from testbed.radios.iio import library as iio_library
from tests.support import preset


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (ImportError(), "not installed"),
        (FileNotFoundError(), "pylibiio>=0.25,<1"),
        (None, "libiio 1.x"),
    ],
)
def test_a_missing_or_wrong_libiio_gets_its_fix(monkeypatch, outcome, words):
    def load(_):
        if outcome is not None:
            raise outcome
        return types.SimpleNamespace(version=(1, 0, ""))

    monkeypatch.setattr(iio_library, "import_module", load)
    assert words in testbed.doctor(preset("ad9361")).findings[1].text


@pytest.mark.parametrize(
    ("system", "number", "node", "backends", "words"),
    [
        ("linux", errno.ENODEV, True, ["usb"], "udev"),
        ("linux", errno.EACCES, False, ["usb"], "udev"),
        ("linux", errno.ENODEV, False, ["usb"], "lsusb"),
        ("linux", errno.EBUSY, False, ["usb"], "Another program"),
        ("linux", errno.ENOSYS, False, ["ip"], "built without"),
        ("win32", 0, False, ["usb"], "USB driver"),
    ],
)
def test_each_reason_that_usb_fails_has_its_fix(
    monkeypatch, tmp_path, system, number, node, backends, words
):
    def refuse(_):
        raise OSError(number, "refused")

    (tmp_path / "001").mkdir()
    if node:
        (tmp_path / "001" / "004").touch()
    monkeypatch.setattr(library, "USB_NODES", tmp_path)
    monkeypatch.setattr(library, "WINDOWS", system == "win32")
    monkeypatch.setattr(library, "access", lambda *_: False)
    with pytest.raises(testbed.RunError, match=words):
        library.connect(types.SimpleNamespace(Context=refuse, backends=backends), "usb:1.4.5")
