"""The USRP back end's guards and messages that need no UHD. None of them opens a socket."""

import sys
import types

import numpy as np
import pytest

import testbed
from testbed.config.doubts import doubts
from testbed.config.presets import preset_names
from testbed.radios import RadioRequest
from testbed.radios.usrp import computer, library
from testbed.radios.usrp.address import given_arguments
from testbed.radios.usrp.failures import cannot_open
from testbed.radios.usrp.link import check_rate
from tests.support import preset

ROUTES = """Iface Destination Gateway Flags RefCnt Use Metric Mask
wlan0 00000000 0100A8C0 0003 0 0 600 00000000
eth1 000AA8C0 00000000 0001 0 0 100 80FFFFFF
"""


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    """A computer with a gigabit port on 192.168.10.0/25."""
    monkeypatch.setattr(computer, "ROOT", tmp_path)
    write(tmp_path, {"proc/net/route": ROUTES, "sys/class/net/eth1/speed": "1000\n"})
    return tmp_path


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    ("uri", "options"),
    [
        ("192.168.40.255", {}),
        ("addr=255.255.255.255", {}),
        ("addr=192.168.10.127", {}),
        ("addr=0xC0A828FF", {}),
        ("addr=224.0.0.1", {}),
        ("addr=0.0.0.0", {}),
        ("addr=192.168.10.2 192.168.40.255", {}),
        ("addr0=192.168.10.2,addr1=192.168.20.255", {}),
        ("addr=192.168.10.2", {"mgmt_addr": "192.168.1.255"}),
        ("addr=192.168.10.2", {"name1": "other"}),
    ],
)
def test_an_address_at_which_uhd_would_broadcast_is_refused(uri, options):
    with pytest.raises(testbed.InputError, match="never searched for"):
        given_arguments(
            preset("x310-array", radio__uri=uri, radio__options=options).radio, usb=False
        )


@pytest.mark.parametrize("address", ["192.168.10.2", "192.168.255.2", "usrp-255"])
def test_one_radios_address_passes(address):
    assert given_arguments(preset("n310", radio__uri=address).radio, usb=False) == {"addr": address}


@pytest.mark.parametrize(
    ("uri", "rate_hz", "words"),
    [
        ("192.168.10.2", 200e6 / 28, None),
        ("192.168.10.2", 10e6, "1 Gb/s carries 4 channels .* at most 7.14285714 MHz"),
        ("192.168.10.2,192.168.10.3", 10e6, "1 Gb/s"),
        ("192.168.40.2", 50e6, None),
        ("addr=192.168.40.2,second_addr=192.168.30.2", 100e6, None),
    ],
)
def test_the_speed_of_our_own_network_port_limits_the_rate(uri, rate_hz, words):
    keys = {"radio__uri": uri, "radio__sample_rate_hz": rate_hz, "radio__clock": "external"}
    request = RadioRequest(preset("x310-twinrx", **keys).radio, (0, 1, 2, 3))
    board = types.SimpleNamespace(get_master_clock_rate=lambda: 200e6)
    if words is None:
        check_rate(board, request, rate_hz)
    else:
        with pytest.raises(testbed.InputError, match=words):
            check_rate(board, request, rate_hz)


@pytest.mark.parametrize(
    ("vendor", "allowed", "words"),
    [
        ("046d", True, "No B210 is plugged"),
        ("2500", False, "no permission to use .*002/007.*udev"),
        ("2500", True, "Check the address against the serial"),
    ],
)
def test_a_missing_permission_is_told_from_a_wrong_address(root, vendor, allowed, words):
    device = {"idVendor": vendor, "idProduct": "0020\n", "busnum": "2\n", "devnum": "7\n"}
    write(root / "sys/bus/usb/devices/2-1", device)
    write(root / "sys/bus/usb/devices/2-1:1.0", {"bInterfaceClass": "ff"})
    write(root, {"dev/bus/usb/002/007": ""} if allowed else {})
    uhd = types.SimpleNamespace(find_image_path=lambda name, folders: name)
    refusal = RuntimeError("LookupError: KeyError: No devices found")
    with pytest.raises(testbed.RunError, match=words):
        raise cannot_open(uhd, preset("b210").radio, {"type": "b200"}, refusal)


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


def test_uhd_4_8_passes_with_numpy_2_only_if_it_was_built_for_it(root, monkeypatch):
    binary = types.SimpleNamespace(__file__=str(root / "libpyuhd.so"))
    uhd = types.SimpleNamespace(__version__="4.8.0.0", libpyuhd=binary, usrp=None)
    monkeypatch.setitem(sys.modules, "uhd", uhd)
    monkeypatch.setattr(np, "__version__", "2.2.4")
    write(root, {"libpyuhd.so": "numpy._core._multiarray_umath\0numpy.core._multiarray_umath"})
    assert library.load() is uhd
    write(root, {"libpyuhd.so": "numpy._core\0numpy.core._multiarray_umath"})
    with pytest.raises(testbed.RunError, match="numpy<2"):
        library.load()


@pytest.mark.parametrize("name", preset_names())
def test_no_preset_is_in_doubt(name):
    assert doubts(preset(name)) == []


SECOND = {"link__source": "second", "second_radio": {"backend": "uhd", "model": "b210"}}


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("n310", {"radio__sample_rate_hz": 5e6}, ["by 25", "ISM"]),
        ("n310", {"radio__sample_rate_hz": 6.25e6, "radio__carrier_hz": 2.41e9}, []),
        ("x310-ubx", {"radio__sample_rate_hz": 8e6, "radio__carrier_hz": 2.483e9}, ["25", "ISM"]),
        ("x410", {"radio__options": {"master_clock_rate": 250e6}}, ["by 65", "ISM"]),
        ("b210", {}, ["2.45 GHz"]),
        ("b210", {"link__source": "none", "reference__source": "external"}, []),
        ("b210", {"radio__carrier_hz": 28e9, "radio__tuning_hz": 2.4e9}, []),
        ("x310-twinrx", {}, []),
        ("x310-twinrx", SECOND, ["ISM"]),
        ("n310", {"radio__carrier_hz": 144e6, "radio__lo_sharing": True}, ["300 MHz"]),
        ("ad9361", {"radio__sample_rate_hz": 5e6}, ["ISM"]),
        ("fmcomms5", {"radio__carrier_hz": 2.483e9}, ["ISM"]),
        ("adrv9009-zu11eg", {"radio__carrier_hz": 2.45e9}, ["too wide"]),
        ("ad9361", {"radio__carrier_hz": 2.45e9, "radio__uri": "usb:1.4.5"}, ["killed"]),
        ("ad9361", {"radio__carrier_hz": 2.45e9, "link__transmit_gain_db": 0}, ["full power"]),
    ],
)
def test_earlier_values_load_with_a_warning(name, keys, words):
    notes = doubts(preset(name, **{"radio__carrier_hz": 2.4e9} | keys))
    assert len(notes) == len(words)
    assert all(word in note for word, note in zip(words, notes, strict=True))
