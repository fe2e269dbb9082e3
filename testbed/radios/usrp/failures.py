"""This module turns UHD's errors into their causes and fixes.

The binding raises each of them as RuntimeError, with the name of its kind before the text.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from testbed.config.tables import RadioConfig
from testbed.errors import InputError, RunError
from testbed.events import LINK_LOST
from testbed.radios.base import RadioFaultError
from testbed.radios.usrp import computer
from testbed.radios.usrp.library import GUIDE
from testbed.radios.usrp.models import model_of

_REFUSAL = re.compile(r"^(\w+: )?(Value|Lookup|Key|Index|NotImplemented)Error|is not a valid")
#: UHD's own words are cut to this length, so that they do not bury our advice.
QUOTED_CHARACTERS = 300
USB_FIRMWARE = "usrp_b200_fw.hex"
_DOWNLOAD = (
    "As an administrator, run uhd_images_downloader.py, which is in UHD's lib\\uhd\\utils folder."
    if sys.platform == "win32"
    else "Run `sudo uhd_images_downloader`, which comes with uhd-host."
)
_LOAD = "Then write the FPGA image with `uhd_image_loader`, and switch the radio off and on."


def _words(error: Exception) -> str:
    """Return the start of an error's text, on one line."""
    return " ".join(str(error).split())[:QUOTED_CHARACTERS]


def is_link_failure(error: Exception) -> bool:
    """Return whether the error means that the radio could not be reached."""
    return "EnvironmentError" in str(error)


def is_refusal(error: Exception) -> bool:
    """Return whether the radio answered, and would not take a setting."""
    return isinstance(error, ValueError | LookupError) or bool(_REFUSAL.search(str(error)))


@contextmanager
def as_faults() -> Iterator[None]:
    """Turn an error of UHD in the block into a RadioFaultError for a lost link."""
    try:
        yield
    except (RuntimeError, OSError) as error:
        if "space in command buffer" in str(error):
            raise RadioFaultError(
                LINK_LOST,
                "The radio's command queue is stuck, as timed tuning can leave a TwinRX. Switch "
                f"the radio off and on. UHD says: {_words(error)}",
            ) from error
        raise RadioFaultError(LINK_LOST, f"The link to the radio dropped: {error}") from error


@contextmanager
def as_refusals() -> Iterator[None]:
    """Do as `as_faults` does, but raise InputError if the radio refused a setting."""
    with as_faults():
        try:
            yield
        except (RuntimeError, ValueError, LookupError) as error:
            if not is_refusal(error):
                raise
            raise InputError(
                f"The radio refused a setting. Check [radio]. UHD says: {_words(error)}"
            ) from error


def _usb_cause(uhd: Any, settings: RadioConfig, arguments: dict[str, str]) -> str | None:
    """Return why a USB radio did not open, or None if this computer cannot tell.

    Without its firmware, or the permission, UHD only says that it found no device.
    """
    images = {"fw": ("firmware", USB_FIRMWARE), "fpga": ("FPGA", model_of(settings).fpga_image)}
    for key, (kind, usual) in images.items():
        name = arguments.get(key, usual)
        try:
            uhd.find_image_path(name, "")
        except RuntimeError:
            return (
                f"Its {kind} image {name} is missing from this computer. {_DOWNLOAD} If the "
                "images are in a folder of your own, set UHD_IMAGES_DIR to it."
            )
    nodes = computer.b200_nodes()
    if nodes is None:
        return None
    if not nodes:
        return (
            f"No {settings.model.upper()} is plugged into this computer. Check its cable and power."
        )
    if barred := [node for node in nodes if not computer.may_open(node)]:
        return (
            f"A radio is plugged in, but you have no permission to use {barred[0]}. Install "
            "uhd-host, which has the udev rules, and plug the radio in again."
        )
    return (
        "A B200-series radio is plugged in, and may be used. Check the address against the serial "
        "number on its label, and that no other program has it."
    )


def cannot_open(
    uhd: Any, settings: RadioConfig, arguments: dict[str, str], error: Exception
) -> RunError:
    """Return the error for a radio that did not open, with the likeliest cause and its fix."""
    usb = model_of(settings).is_usb
    if re.search(r"compat|UHD supports", str(error)):
        steps = {
            "b200": "Then plug the radio in again.",
            "x300": _LOAD,
        }.get(arguments["type"], f"{_LOAD} Its file system must be of the same UHD version too.")
        cause = f"Its firmware or FPGA image is for another UHD version. {_DOWNLOAD} {steps}"
    else:
        driver = ""
        if usb and sys.platform == "win32":
            driver = " Device Manager must show it with UHD's USB driver."
        cause = (_usb_cause(uhd, settings, arguments) if usb else None) or (
            f"Check the address, the cable and the model, and that no other program has it.{driver}"
        )
    return RunError(
        f"No {settings.model} opens at {settings.uri}. {cause} {GUIDE} UHD says: {_words(error)}"
    )
