"""This module derives UHD's device arguments from a USRP's model and from what is asked of it."""

import math
from collections.abc import Mapping

from testbed.config.board_rules import master_clock_hz
from testbed.config.boards import SAMPLE_BYTES, Usrp
from testbed.config.tables import DeviceConfig
from testbed.errors import InputError
from testbed.radios.base import RadioRequest
from testbed.radios.limits import board_of
from testbed.radios.usrp.address import given_arguments
from testbed.wording import format_hz

#: A USB model queues 16 transfers each way unless told otherwise, which is about 4 ms of sending.
#: We ask for enough to last this long, so that a pause of the computer causes no underflow.
USB_QUEUE_S = 0.06
#: UHD's size of one USB transfer, and the fewest and the most that we queue.
USB_TRANSFER_BYTES, USB_TRANSFERS = 8176, (16, 512)
#: Below this a UBX repeats its phase only on a daughterboard clock of 20 MHz.
UBX_LOW_BAND_HZ = 1e9


def model_of(settings: DeviceConfig) -> Usrp:
    """Return the facts of a USRP's model, from the table of boards."""
    usrp = board_of(settings).usrp
    assert usrp is not None
    return usrp


def streamed_ports(request: RadioRequest) -> tuple[int, ...]:
    """Return the ports of the one transmit streamer.

    A B210 cannot use just three of its four chains, so it may stream a port that sends nothing.
    """
    if request.settings.model != "b210" or len(request.channels) + len(request.ports) != 3:
        return request.ports
    if len(request.channels) == 1:
        raise InputError(
            "A B210 cannot send on two ports while it receives on one channel. Give the link and "
            "the reference the same port, or receive on both channels."
        )
    return tuple(sorted({0, 1, *request.ports}))


def _usb_arguments(rate_hz: float, streams: int) -> dict[str, str]:
    """Return the arguments that queue USB_QUEUE_S of samples each way."""
    wanted = math.ceil(USB_QUEUE_S * rate_hz * streams * SAMPLE_BYTES / USB_TRANSFER_BYTES)
    transfers = str(min(max(wanted, USB_TRANSFERS[0]), USB_TRANSFERS[1]))
    return {"num_send_frames": transfers, "num_recv_frames": transfers}


def device_arguments(request: RadioRequest) -> dict[str, str]:
    """Return the arguments that open the radio. Raise InputError for what it can never do."""
    settings, streams = request.settings, max(len(request.channels), len(streamed_ports(request)))
    board, model, rate_hz = board_of(settings), model_of(settings), settings.sample_rate_hz
    top_hz = min(
        (board.rate_hz or (0, math.inf))[1], board.shared_rate_hz if streams > 1 else math.inf
    )
    if rate_hz > top_hz:
        channels = "1 channel" if streams == 1 else f"{streams} channels"
        raise InputError(
            f"The {settings.model} samples {channels} at a rate of at "
            f"most {format_hz(top_hz)}, not {format_hz(rate_hz)}. Lower radio.sample_rate_hz."
        )
    if settings.lo_sharing and not (model.shares_lo or model.is_usb):
        raise InputError(
            f"LO sharing is not supported on the {settings.model}. Set lo_sharing = false."
        )
    arguments, clock_hz = {"type": model.kind}, master_clock_hz(model, rate_hz)
    if (clock_hz,) != model.clocks_hz[:1]:
        arguments["master_clock_rate"] = f"{clock_hz:.0f}"
    if model.is_usb:
        arguments |= _usb_arguments(rate_hz, streams)
    if settings.model == "n310" and settings.lo_sharing:
        arguments["rx_lo_source"] = "external"
    arguments |= given_arguments(settings, model.is_usb)
    # The other master clock cannot make 20 MHz: it would give 19.85.
    usual_clock = arguments.get("master_clock_rate", "200").startswith(("200", "2e"))
    if model.daughterboard == "UBX" and settings.tuned_hz < UBX_LOW_BAND_HZ and usual_clock:
        arguments.setdefault("dboard_clock_rate", "20e6")
    return arguments


def as_text(arguments: Mapping[str, str]) -> str:
    """Return device arguments in UHD's form, "key=value,key=value"."""
    return ",".join(f"{key}={value}" for key, value in arguments.items())
