"""These checks refuse a sample rate that the radio's clock, or the link to it, cannot carry."""

import math
import re
from typing import Any

from testbed.config.boards import SAMPLE_BYTES
from testbed.errors import InputError
from testbed.radios.base import RadioRequest
from testbed.radios.usrp import computer
from testbed.radios.usrp.models import device_arguments, model_of, streamed_ports
from testbed.wording import format_hz

#: UHD's own figure. Both directions share it.
USB_2_BYTES_PER_S = 53.248e6
#: What the packets' headers leave of an Ethernet link.
ETHERNET_PAYLOAD = 0.95
#: A rate up to this many times the master clock is taken to mean the clock's own rate.
NEAR_MASTER_CLOCK = 1.03


def _check_usb(usrp: Any, streams: int, rate_hz: float) -> None:
    """Refuse a rate that is too high for that many streams, if the radio is on USB 2."""
    top_hz = USB_2_BYTES_PER_S / SAMPLE_BYTES / streams
    if usrp.get_tree().access_int("/mboards/0/usb_version").get() < 3 and rate_hz > top_hz:
        raise InputError(
            f"The radio is on USB 2, which carries its {streams} streams, sent and received, at a "
            f"rate of at most {format_hz(math.floor(top_hz / 1e3) * 1e3)}, not "
            f"{format_hz(rate_hz)}. Use a USB 3 port and cable, or lower radio.sample_rate_hz."
        )


def _network_bits_per_s(request: RadioRequest) -> float:
    """Return the speed of all the network links to the radio together, each way.

    One whose speed is not known counts as the model's fastest.
    """
    fastest, links = model_of(request.settings).link_bits_per_s, {}
    for key, address in device_arguments(request).items():
        if re.fullmatch(r"(second_|third_|fourth_)?addr\d*", key):
            attached = computer.attachment(address)
            known = attached and computer.port_bits_per_s(attached[0])
            links[attached[0] if attached and known else key] = known or fastest
    return sum(links.values()) or math.inf  # No address means PCI Express.


def check_rate(usrp: Any, request: RadioRequest, rate_hz: float) -> None:
    """Raise InputError if the master clock or the link is too slow for the sample rate.

    rate_hz: the rate as the radio took it.
    """
    asked_hz, clock_hz = request.settings.sample_rate_hz, usrp.get_master_clock_rate()
    if asked_hz > NEAR_MASTER_CLOCK * clock_hz:
        raise InputError(
            f"With this master clock and FPGA image the radio samples at a rate of at most "
            f"{format_hz(clock_hz)}, not {format_hz(asked_hz)}. Lower radio.sample_rate_hz."
        )
    counts = len(request.channels), len(streamed_ports(request))
    if model_of(request.settings).is_usb:
        _check_usb(usrp, sum(counts), rate_hz)
        return
    bits_per_s = _network_bits_per_s(request)
    top_hz = ETHERNET_PAYLOAD * bits_per_s / 8 / SAMPLE_BYTES / max(counts)
    if rate_hz > top_hz:
        even_hz = clock_hz / (2 * math.ceil(clock_hz / top_hz / 2))
        raise InputError(
            f"A link of {bits_per_s / 1e9:g} Gb/s carries {max(counts)} channels at a rate of at "
            f"most {format_hz(even_hz)}, and the radio would run at {format_hz(rate_hz)}. Lower "
            "radio.sample_rate_hz, use fewer channels, or use a faster link."
        )
