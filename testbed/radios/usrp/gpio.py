"""This module puts a beam's index on a USRP's GPIO pins, at a time of the radio's own clock."""

from typing import Any

import numpy as np

from analysis.hybrid.codebook import Codebook
from analysis.numerics import ComplexArray
from testbed.config.boards import Gpio
from testbed.config.hybrid import HybridConfig
from testbed.errors import InputError

#: A timed command holds up those behind it, so the pins switch this long before a burst's own.
QUEUE_S = 20e-6


def check_indices(hybrid: HybridConfig, codebook: Codebook) -> None:
    """Refuse a codebook with an index that the configured pins, if any, cannot hold."""
    count, indices = len(hybrid.gpio_pins), codebook.indices
    outside = indices[(indices < 0) | (indices >= 2 ** min(count, 32))]
    if count and len(outside):
        raise InputError(
            f"{hybrid.codebook} has a beam {outside.max()}, and hybrid.gpio_pins can hold only 0 "
            f"to {2**count - 1}. Name a pin for every bit, or leave such beams out of the file."
        )


class BeamPins:
    """BeamPins drives the configured pins of the first motherboard, and no others.

    Call `take`, and `put_back` even if that fails.

    pending: the index that the next burst is to be received at; None if it is on the pins.
    settle_s: how long before that burst it must be there.
    """

    def __init__(
        self, uhd: Any, usrp: Any, gpio: Gpio, hybrid: HybridConfig, codebook: Codebook
    ) -> None:
        self._types, self._usrp, self._gpio, self._codebook = uhd.types, usrp, gpio, codebook
        self._bank, self._pins = hybrid.gpio_bank, hybrid.gpio_pins
        first = gpio.banks.index(self._bank) * gpio.pins
        self._bits = [1 << (first + pin) for pin in self._pins]
        self._found: dict[str, int] = {}
        self._found_sources: list[str] = []
        self.pending: int | None = None
        self.settle_s = 0.0

    def _write(self, attribute: str, value: int) -> None:
        self._usrp.set_gpio_attr(self._bank, attribute, value, sum(self._bits), 0)

    def take(self) -> None:
        """Note the pins' state, and make them outputs that do not follow the radio's own state."""
        usrp = self._usrp
        # In the order of putting back: a pin that was an input stops driving first.
        self._found = {
            name: usrp.get_gpio_attr(self._bank, name, 0) for name in ("DDR", "OUT", "CTRL")
        }
        if self._gpio.source:
            self._found_sources = list(usrp.get_gpio_src(self._bank, 0))
            sources = [
                self._gpio.source if pin in self._pins else source
                for pin, source in enumerate(self._found_sources)
            ]
            usrp.set_gpio_src(self._bank, sources, 0)
        self._write("CTRL", 0)
        self._write("DDR", sum(self._bits))

    def choose(self, weights: ComplexArray) -> ComplexArray:
        """Choose the beam nearest those weights for the next burst, and return its own weights."""
        self.pending = self._codebook.index_of(weights)
        return np.array(self._codebook.weights[self._codebook.nearest(weights)])

    @property
    def lead_s(self) -> float:
        """Return how long before the next burst the pins must switch."""
        return 0.0 if self.pending is None else self.settle_s + QUEUE_S

    def switch_at(self, time_s: float) -> None:
        """Command the pending index for that time of the radio's clock."""
        index = self.pending or 0
        value = sum(bit for place, bit in enumerate(self._bits) if index >> place & 1)
        try:
            self._usrp.set_command_time(self._types.TimeSpec(time_s))
            self._write("OUT", value)
        finally:
            self._usrp.clear_command_time()

    def put_back(self) -> None:
        """Leave the pins as they were found."""
        for attribute, value in self._found.items():
            self._write(attribute, value)
        if self._found_sources:
            self._usrp.set_gpio_src(self._bank, self._found_sources, 0)
