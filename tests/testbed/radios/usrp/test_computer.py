"""The guards that read this computer's ports need no UHD, and open no socket."""

import types

import pytest

import testbed
from testbed.radios import RadioRequest
from testbed.radios.usrp import computer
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
