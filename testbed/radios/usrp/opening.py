"""This module opens a USRP through UHD."""

import gc
from typing import Any
from weakref import WeakSet

from testbed.radios.base import Radio, RadioRequest
from testbed.radios.usrp import library
from testbed.radios.usrp.failures import as_refusals, cannot_open
from testbed.radios.usrp.models import as_text, device_arguments
from testbed.radios.usrp.radio import UsrpRadio

#: The devices that we have opened, and that are not yet collected.
_DEVICES: WeakSet[Any] = WeakSet()


def open_radio(request: RadioRequest) -> Radio:
    """Open and configure the USRP at the request's address, and return it as a radio."""
    arguments = device_arguments(request)
    uhd = library.load()
    # UHD hands back a device that is still alive, even one whose link has dropped, and an error's
    # traceback can hold on to it in a reference cycle.
    if _DEVICES:
        gc.collect()
    try:
        usrp = uhd.usrp.MultiUSRP(as_text(arguments))
    except (RuntimeError, LookupError, ValueError, OSError) as error:
        raise cannot_open(uhd, request.settings, arguments, error) from error
    _DEVICES.add(usrp)
    with as_refusals():
        return UsrpRadio(uhd, usrp, request)
