"""This module turns the configured uri into arguments with which UHD cannot search or broadcast."""

import re

from testbed.config.tables import RadioConfig
from testbed.errors import InputError
from testbed.radios.usrp import computer

#: A network with a prefix of this length or more has no broadcast address.
POINT_TO_POINT_PREFIX = 31


def _pairs(parts: list[str]) -> dict[str, str]:
    """Return the parts of the form key=value as a dictionary."""
    split = (part.partition("=") for part in parts if "=" in part)
    return {key.strip(): value.strip() for key, _, value in split}


def _is_one_host(address: str) -> bool:
    """Return False for a broadcast, multicast or unspecified address. A host's name passes.

    UHD sends its first packet from a broadcasting socket, whatever the address.
    """
    host, attached = computer.numeric(address), computer.attachment(address)
    if host is None:
        return True
    if attached is not None:
        _, network = attached
        if network.prefixlen < POINT_TO_POINT_PREFIX and host == network.broadcast_address:
            return False
    return not (host.packed[3] == 255 or host.is_multicast or host.is_unspecified)


def given_arguments(settings: RadioConfig, usb: bool) -> dict[str, str]:
    """Return the user's options and address as UHD's device arguments.

    Raise InputError unless each motherboard has its own address, since UHD broadcasts for one that
    has none. With `usb`, an address is a serial number.
    """
    parts = [part.strip().removeprefix("ip:") for part in settings.uri.split(",") if part.strip()]
    passed_on = (f"{key}={value}" for key, value in settings.options.items() if key != "replay")
    options, bare = ",".join(passed_on).split(","), [part for part in parts if "=" not in part]
    given = _pairs(options) | _pairs(parts)
    for index, value in enumerate(bare):
        given[("serial" if usb else "addr") + (str(index) if len(bare) > 1 else "")] = value
    pattern = r"serial(\d*)" if usb else r"(?:addr|resource)(\d*)"
    boards = {m[1] for key, value in given.items() if (m := re.fullmatch(pattern, key)) and value}
    numbered = {m[1] for key in given if (m := re.search(r"(\d+)$", key))}
    complete = boards == {""} or boards == {str(index) for index in range(max(len(boards), 1))}
    if not complete or not numbered <= (boards if boards != {""} else {"0"}):
        example = "serial=3141592" if usb else "addr=192.168.10.2"
        raise InputError(
            f"The radio has no complete address. Set uri in the configuration, or give --uri, as "
            f'in "{example}". Radios are never searched for.'
        )
    for key, value in given.items():
        if re.search(r"addr\d*$", key) and not (len(value.split()) == 1 and _is_one_host(value)):
            raise InputError(
                f"{key}={value} is not the address of one radio, and radios are never searched "
                "for. Give the radio's own address, as in addr=192.168.10.2; and for several, "
                "addr0 and addr1."
            )
    if usb and len(boards) > 1:
        raise InputError(
            "UHD cannot join USB radios into one array. Use one, or a networked model."
        )
    if len(boards) > 1 and settings.clock == "internal":
        raise InputError('Several motherboards need one 10 MHz and PPS. Set clock = "external".')
    return given
