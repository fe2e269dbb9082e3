"""These functions undo what other programs leave on in the FPGA of a Pluto or an FMComms2 or 3."""

import re
from typing import Any

from testbed.errors import RunError
from testbed.radios.iio.board import attribute, tune

#: Up to this firmware the TDD engine's outputs must rest so. Later ones wire the last another way.
KNOWN_FIRMWARE, RESTING_POLARITIES = (0, 39), ("0", "1", "0")


def is_pluto(context: Any) -> bool:
    """Return whether the board calls itself a PlutoSDR."""
    return "PlutoSDR" in context.attrs.get("hw_model", "")


def bypass_rate_filters(chip: Any, receiver: Any, transmitter: Any) -> None:
    """Take out the FPGA's filters, which divide the chip's rate by eight.

    Asking each core for the chip's own rate does that.
    """
    for core, output in ((receiver, False), (transmitter, True)):
        rate = core.find_channel("voltage0", output).attrs.get("sampling_frequency")
        if rate is not None:
            tune(rate, float(attribute(chip, "voltage0", "sampling_frequency", output).value))


def stop_tdd_engine(context: Any) -> None:
    """Put a Pluto's TDD engine to rest. Raise RunError if it is on in an unknown firmware.

    ADI's radar examples use it to trigger both DMAs, which then wait for it for ever.
    """
    engine = context.find_device("iio-axi-tdd-0")
    if engine is None or not is_pluto(context):
        return
    enable, outputs = engine.attrs["enable"], sorted(engine.channels, key=lambda each: each.id)
    version = re.match(r"v(\d+)\.(\d+)", context.attrs.get("fw_version", ""))
    if version is None or tuple(map(int, version.groups())) > KNOWN_FIRMWARE:
        if enable.value == "1":
            raise RunError(
                "Another program left the Pluto's TDD engine on, which holds back its samples. "
                "Unplug the Pluto, and plug it in again."
            )
    elif "1" in [enable.value, *(output.attrs["enable"].value for output in outputs)]:
        enable.value = "0"
        for output, polarity in zip(outputs, RESTING_POLARITIES, strict=False):
            output.attrs["enable"].value, output.attrs["polarity"].value = "0", polarity
        enable.value = "1"  # The outputs take a new polarity only while it is on.
        enable.value = "0"
