"""What needs no driver library."""

import sys
import types

import numpy as np
import pytest

import testbed
from testbed.config.presets import preset_names
from testbed.radios import RadioRequest, check_conformance
from testbed.radios.emulated import EmulatedRadio
from testbed.radios.iio import library as iio_library
from testbed.radios.plan import requests
from testbed.radios.usrp import library as uhd_library
from tests.support import cli, preset, refusal, rig, small_rig

PLUGIN = """
from testbed.radios.emulated import EmulatedRadio
from tests.support import small_rig

def open_radio(request):
    return EmulatedRadio(small_rig(emulator__seed=request.settings.options["unit"]), 1, False)
"""


@pytest.fixture
def no_driver(monkeypatch):
    for library in (iio_library, uhd_library):
        monkeypatch.setattr(library, "load", lambda: pytest.fail("the driver was reached"))


def test_the_emulator_conforms_and_a_deaf_transmit_does_not():
    config = small_rig()
    request, radio = (
        RadioRequest(config.radio, config.channels, (0, 1)),
        EmulatedRadio(config, 1, False),
    )
    assert check_conformance(radio, request) == []
    radio.silence = lambda: None
    assert check_conformance(radio, request) == ["the first burst after silence() is free of it"]


def test_a_lab_adds_its_radio_through_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_radio.py").write_text(PLUGIN)
    (tmp_path / "lab-1.dist-info").mkdir()
    (tmp_path / "lab-1.dist-info" / "METADATA").write_text("Name: lab\nVersion: 1\n")
    points = "[sdr_testbed.radios]\nlab = lab_radio:open_radio\n"
    (tmp_path / "lab-1.dist-info" / "entry_points.txt").write_text(points)
    monkeypatch.syspath_prepend(tmp_path)
    config = small_rig(radio__backend="lab", radio__options={"unit": 7}, reference__source="radio")
    assert testbed.calibrate(config, tmp_path / "cal.h5").setup.radio == "emulated rig 7"


@pytest.mark.usefixtures("no_driver")
@pytest.mark.parametrize(
    "name", [n for n in preset_names() if preset(n).radio.backend != "emulator"]
)
def test_no_address_is_an_error_and_never_a_scan(folder, name):
    cli("init", name)
    assert "never searched for" in refusal("capture")


@pytest.mark.usefixtures("no_driver")
@pytest.mark.parametrize(
    ("name", "uri", "words"),
    [
        ("ad9361", "ip:", "not complete"),
        ("ad9361", "usb:", "not complete"),
        ("ad9361", "ip::30431", "not complete"),
        ("n310", "serial=F000", "no complete address"),
        ("x410", "type=x4xx,addr=", "no complete address"),
        ("x310-array", "addr0=127.0.0.1,name1=other", "no complete address"),
        ("x310-ubx", "addr0=127.0.0.1,addr1=127.0.0.2", "10 MHz and PPS"),
        ("b210", "serial0=A,serial1=B", "cannot join"),
    ],
)
def test_addresses_that_cannot_work_never_reach_the_driver(tmp_path, name, uri, words):
    with pytest.raises(testbed.InputError, match=words):
        testbed.calibrate(preset(name, radio__uri=uri), tmp_path / "cal.h5")


def test_a_real_radio_gets_no_ports_unless_the_configuration_says_so():
    config = rig(radio__backend="iio")
    assert requests(config, (config.link, config.reference))["radio"].ports == ()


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
    ("outcome", "words"),
    [
        (ImportError(), "not installed"),
        (FileNotFoundError(), "pylibiio>=0.25,<1"),
        (None, "libiio 1.x"),
    ],
)
def test_a_missing_or_wrong_libiio_gets_its_mend(monkeypatch, outcome, words):
    def load(_):
        if outcome is not None:
            raise outcome
        return types.SimpleNamespace(version=(1, 0, ""))

    monkeypatch.setattr(iio_library, "import_module", load)
    assert words in testbed.doctor(preset("ad9361")).findings[1].text
