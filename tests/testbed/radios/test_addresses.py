"""An address that does not name one radio never reaches a driver."""

import pytest

import testbed
from testbed.config.presets import preset_names
from testbed.radios.iio import library as iio_library
from testbed.radios.usrp import library as uhd_library
from tests.support import cli, preset, refusal


@pytest.fixture
def no_driver(monkeypatch):
    for library in (iio_library, uhd_library):
        monkeypatch.setattr(library, "load", lambda: pytest.fail("the driver was reached"))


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
