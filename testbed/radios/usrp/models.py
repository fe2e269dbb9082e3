"""What differs from USRP to USRP, and the device arguments that follow from it."""

import re
from dataclasses import dataclass

from testbed.config.schema import RadioConfig
from testbed.errors import InputError

B210_MAX_CLOCK_HZ = 30.72e6  # With two channels.


@dataclass(frozen=True)
class Model:
    """kind: UHD's device type. board: what its motherboard's name holds.

    antennas: for the channels in turn. transmit_antenna: None if it cannot transmit.
    """

    kind: str
    board: str
    subdev: str
    antennas: tuple[str, ...]
    transmit_antenna: str | None = "TX/RX"
    daughterboard: str = ""


MODELS = {
    "b210": Model("b200", "B210", "A:A A:B", ("RX2",)),
    "x310-ubx": Model("x300", "X3", "A:0 B:0", ("RX2",), daughterboard="UBX"),
    "x310-twinrx": Model("x300", "X3", "A:0 A:1 B:0 B:1", ("RX1", "RX2"), None, "TwinRX"),
    "n310": Model("n3xx", "N3", "A:0 A:1 B:0 B:1", ("RX2",)),
    "x410": Model("x4xx", "X4", "A:0 A:1 B:0 B:1", ("RX1",), "TX/RX0"),
}


def model_of(settings: RadioConfig) -> Model:
    if settings.model not in MODELS:
        raise InputError(
            f"The uhd back end has no model {settings.model!r}. Use one of {', '.join(MODELS)}."
        )
    return MODELS[settings.model]


def _address(settings: RadioConfig) -> dict[str, str]:
    """UHD broadcasts for a network radio unless it is given its IP address."""
    parts = [part.strip().removeprefix("ip:") for part in settings.uri.split(",") if part.strip()]
    usb = settings.model == "b210"
    bare = [part for part in parts if "=" not in part]
    given = {
        key.strip(): value.strip()
        for key, _, value in (p.partition("=") for p in parts if "=" in p)
    }
    for index, value in enumerate(bare):
        given[("serial" if usb else "addr") + (str(index) if len(bare) > 1 else "")] = value
    pattern = r"serial(\d*)" if usb else r"(?:addr|resource)(\d*)"
    boards = {m[1] for key, value in given.items() if (m := re.fullmatch(pattern, key)) and value}
    numbered = {m[1] for key in given if (m := re.search(r"(\d+)$", key))}
    complete = boards == {""} or boards == {str(index) for index in range(max(len(boards), 1))}
    if not complete or not numbered <= boards or "255.255.255.255" in given.values():
        example = "serial=3141592" if usb else "addr=192.168.10.2"
        raise InputError(
            f"The radio has no complete address. Set uri in the configuration, or give --uri, as "
            f'in "{example}". Radios are never searched for.'
        )
    if usb and len(boards) > 1:
        raise InputError("UHD cannot join B210s into one array. Use one, or a networked model.")
    if len(boards) > 1 and settings.clock == "internal":
        raise InputError('Several motherboards need one 10 MHz and PPS. Set clock = "external".')
    return given


def device_arguments(settings: RadioConfig) -> str:
    arguments = {"type": model_of(settings).kind}
    if settings.model == "b210":
        if settings.sample_rate_hz > B210_MAX_CLOCK_HZ:
            raise InputError("A B210 samples two channels at 30.72 MHz at most. Lower the rate.")
        factor = 2 ** min(int(B210_MAX_CLOCK_HZ / settings.sample_rate_hz).bit_length() - 1, 8)
        arguments["master_clock_rate"] = f"{factor * settings.sample_rate_hz:.0f}"
    if settings.model == "x310-ubx" and settings.tuned_hz < 1e9:
        arguments["dboard_clock_rate"] = "20e6"  # Else its phase is not repeatable there.
    if settings.model == "n310" and settings.lo_sharing:
        arguments["rx_lo_source"] = "external"
    if settings.lo_sharing and settings.model in ("x310-ubx", "x410"):
        raise InputError(f"The {settings.model} cannot share an LO. Set lo_sharing = false.")
    arguments |= {key: str(value) for key, value in settings.options.items()} | _address(settings)
    return ",".join(f"{key}={value}" for key, value in arguments.items())
