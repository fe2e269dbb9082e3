"""This module imports the client libraries, and reaches a board with them."""

import errno
import re
import sys
from importlib import import_module
from os import R_OK, W_OK, access
from pathlib import Path
from typing import Any

from testbed.errors import InputError, RunError

WINDOWS = sys.platform == "win32"
USB_NODES = Path("/dev/bus/usb")
_GUIDE = "`testbed docs radios-adi`"
_BACKENDS = {"ip": ("ip", "network")}
_INSTALL = "In the project's folder run `pip install '.[iio]'`"
_COMPLETE = re.compile(r"ip:\[?[\w.:%-]*\w\]?(:\d+)?|usb:\d+\.\d+(\.\d+)?|serial:\S+|local:")


def load() -> tuple[Any, Any]:
    """Import and return the modules adi and iio. Raise RunError, with the fix, if unfit."""
    try:
        iio, adi = import_module("iio"), import_module("adi")
    except ImportError as error:
        raise RunError(f"pyadi-iio is not installed. {_INSTALL}.") from error
    except (OSError, AttributeError, TypeError) as error:  # From ctypes, looking for libiio.
        how = "run ADI's installer for libiio 0.26" if WINDOWS else "`sudo apt install libiio0`"
        raise RunError(
            "The C library libiio is missing, or is not the version that pylibiio needs. Install "
            f"libiio 0.x ({how}), and `pip install 'pylibiio>=0.25,<1'`. See {_GUIDE}."
        ) from error
    if iio.version[0] >= 1:
        raise RunError(
            "libiio 1.x is installed, with which pyadi-iio does not flush its buffers. "
            "Install libiio 0.x, and `pip install 'pylibiio>=0.25,<1'`."
        )
    return adi, iio


def describe() -> str:
    """Return a sentence with the versions of pyadi-iio and libiio."""
    adi, iio = load()
    return f"pyadi-iio {adi.__version__}, libiio {iio.version[0]}.{iio.version[1]}."


def checked_uri(uri: str) -> str:
    """Return the address as libiio spells it. Raise InputError unless it names one board.

    libiio answers an empty or a partial address with a scan, so those never reach it.
    """
    address = uri.strip()
    if re.fullmatch(r"[\w-]+(\.[\w-]+)+(:\d+)?|localhost(:\d+)?", address):
        address = f"ip:{address}"
    if not _COMPLETE.fullmatch(address) or address.startswith("ip::"):
        what = f"The address {uri!r} is not complete" if address else "The radio has no address"
        raise InputError(
            f'{what}. Set uri in the configuration, or give --uri, as in "ip:192.168.2.1" or '
            '"usb:1.4.5". Radios are never searched for.'
        )
    return address


def description(context: Any) -> dict[str, Any]:
    """Return what a board says of itself, such as its model and its firmware's version."""
    return {
        "context": dict(context.attrs),
        "description": context.description,
        "iiod_version": ".".join(map(str, context.version)),
        "devices": [device.name or device.id for device in context.devices],
    }


def _usb_failure(uri: str, error: OSError) -> str:
    """Return why a USB address did not open, and what to do about it."""
    if error.errno == errno.EBUSY:
        return f"Another program has the board at {uri} open. Close it."
    if WINDOWS:
        return (
            f"No board opens at {uri}. Install ADI's USB driver for the Pluto ({_GUIDE}), and "
            "close other programs that use it. The numbers change at each plugging, so prefer "
            '"ip:192.168.2.1".'
        )
    bus, number = map(int, uri.removeprefix("usb:").split(".")[:2])
    node = USB_NODES / f"{bus:03}" / f"{number:03}"
    # libiio can report a device that it may not open as a missing one.
    if error.errno == errno.EACCES or (node.exists() and not access(node, R_OK | W_OK)):
        return (
            f"You have no permission to open the USB device at {uri}. Add the udev rule in "
            f'{_GUIDE} and plug the board in again, or use "ip:192.168.2.1", which needs none.'
        )
    return (
        f"No board answers at {uri}. The numbers change at each plugging: `lsusb` shows the bus "
        'and the device, and a Pluto\'s third is 5. Or use "ip:192.168.2.1".'
    )


def _failure(iio: Any, uri: str, error: OSError) -> str:
    """Return why the address did not open, and what to do about it."""
    kind = uri.partition(":")[0]
    if not set(_BACKENDS.get(kind, (kind,))) & set(iio.backends):
        return f"This libiio was built without {kind}: addresses. Install another ({_GUIDE})."
    if kind == "usb":
        return _usb_failure(uri, error)
    if kind != "ip" and error.errno in (errno.EACCES, errno.EPERM):
        fix = "Join the group dialout" if kind == "serial" else 'Use "ip:localhost" instead'
        return f"You have no permission to open {uri}. {fix}."
    if error.errno == errno.ECONNREFUSED:
        return (
            f"No board answers at {uri}: the connection was refused. Check the address and its "
            "port. If they are right, wait until the board has booted, or start iiod on it."
        )
    driver = " On Windows, a Pluto also needs ADI's USB driver." if WINDOWS else ""
    reason = f": {error.strerror}" if (error.errno or 0) > 0 else ""
    return f"No board answers at {uri}{reason}. Check the address, the cable and the power.{driver}"


def connect(iio: Any, uri: str) -> Any:
    """Return a libiio context for the address. Raise RunError, with the fix, if none opens.

    This uses libiio itself, since pyadi-iio hides why a connection failed.
    """
    try:
        return iio.Context(uri)
    except OSError as error:
        raise RunError(_failure(iio, uri, error)) from error


def device_names(context: Any) -> set[str]:
    """Return the names of those of a context's devices that have one."""
    return {device.name for device in context.devices if device.name}
