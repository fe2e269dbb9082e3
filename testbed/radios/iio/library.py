"""Loading the client libraries, and reaching a board with them."""

import errno
import re
from importlib import import_module
from typing import Any

from testbed.errors import InputError, RunError

_INSTALL = "In the project's folder run `pip install '.[iio]'`"
_COMPLETE = re.compile(r"ip:\[?[\w.:%-]*\w\]?(:\d+)?|usb:\d+\.\d+(\.\d+)?|serial:\S+|local:")


def load() -> tuple[Any, Any]:
    """The modules adi and iio."""
    try:
        iio, adi = import_module("iio"), import_module("adi")
    except ImportError as error:
        raise RunError(f"pyadi-iio is not installed. {_INSTALL}.") from error
    except (OSError, AttributeError, TypeError) as error:  # From ctypes, looking for libiio.
        raise RunError(
            "The C library libiio is missing, or is not the version that pylibiio needs. Install "
            "libiio 0.x (Debian: `apt install libiio0`), and `pip install 'pylibiio>=0.25,<1'`."
        ) from error
    if iio.version[0] >= 1:
        raise RunError(
            "libiio 1.x is installed, with which pyadi-iio does not flush its buffers. "
            "Install libiio 0.x, and `pip install 'pylibiio>=0.25,<1'`."
        )
    return adi, iio


def describe() -> str:
    adi, iio = load()
    return f"pyadi-iio {adi.__version__}, libiio {iio.version[0]}.{iio.version[1]}."


def checked_uri(uri: str) -> str:
    """libiio answers an empty or a partial address with a scan, so those never reach it."""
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


def device_names(iio: Any, uri: str) -> list[str]:
    """Connect once with libiio itself, since pyadi-iio hides why a connection failed."""
    try:
        return [device.name for device in iio.Context(uri).devices if device.name]
    except OSError as error:
        refused = error.errno == errno.ECONNREFUSED
        reason = "the connection was refused" if refused else error.strerror or str(error)
        raise RunError(
            f"No board answers at {uri}: {reason}. Check the address, the cable and the power."
        ) from error
