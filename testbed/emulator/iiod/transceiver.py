"""This module builds what the emulated AD9361 and ADRV9009 have in common."""

import errno
from collections.abc import Callable, Sequence
from math import inf

from testbed.emulator.iiod.context import Attribute, Channel, Device, choice, watched
from testbed.emulator.iiod.layout import BoardLayout, SignalPath

#: A chip boots with its transmitters well up, so a back end that leaves them so is found out.
BOOT_TRANSMIT_DB = -10.0


def add_transceiver(
    layout: BoardLayout,
    name: str,
    los: Sequence[Channel],
    settings: Callable[[], tuple[dict[str, Attribute], dict[str, Attribute]]],
) -> Device:
    """Add a chip of two receive and two transmit channels to the layout, and return it.

    los: the receive LO's channel and then the transmit LO's, or one channel for both.
    settings: makes one channel's attributes, for receiving and for transmitting.
    """
    chip, first = Device(name, list(los)), len(layout.receive)
    rx_lo, tx_lo = (lo.attributes["frequency"] for lo in (los[0], los[-1]))
    for index in range(2):
        inputs, outputs = settings()

        def refuse_under_agc(_: str, mode: Attribute = inputs["gain_control_mode"]) -> None:
            if mode.value != "manual":
                raise OSError(errno.EOPNOTSUPP, "the AGC is on")

        def gain_db(own: dict[str, Attribute] = inputs) -> float | None:
            manual = own["gain_control_mode"].value == "manual"
            return own["hardwaregain"].number if manual else None

        def transmit_gain_db(gain: Attribute = outputs["hardwaregain"]) -> float:
            down = los[-1].attributes.get("powerdown")
            return -inf if down is not None and down.number else gain.number

        watched(inputs["hardwaregain"], refuse_under_agc)
        for output, own in enumerate((inputs, outputs)):
            own |= {"quadrature_tracking_en": choice("1", "0"), "rf_port_select": Attribute("A")}
            chip.channels.append(Channel(f"voltage{index}", bool(output), own))
        layout.receive.append(SignalPath(lambda: rx_lo.number, gain_db))
        layout.transmit.append(SignalPath(lambda: tx_lo.number, transmit_gain_db))
    if first:
        watched(rx_lo, lambda _: layout.relocked.update((first, first + 1)))
    layout.devices.append(chip)
    return chip
