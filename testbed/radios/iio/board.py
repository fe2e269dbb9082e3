"""This module defines what the back end asks of every board.

Settings go through libiio's attributes by name. pyadi-iio's properties accept a misspelt name,
drop a gain while the AGC is on, and reach only the first chip of several.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from analysis.numerics import ComplexArray
from testbed.config.boards import Span
from testbed.config.tables import RadioConfig
from testbed.radios.base import RadioRequest
from testbed.radios.limits import board_of

#: A frequency this near to the wanted one is left alone: a synthesizer rounds by a few Hz.
LO_TOLERANCE_HZ = 10


def attribute(chip: Any, channel: str, name: str, output: bool = False) -> Any:
    """Return the libiio attribute of that name on one of a chip's channels."""
    return chip.find_channel(channel, output).attrs[name]


def number(attr: Any) -> float:
    """Return an attribute's value as a number, without its unit."""
    return float(attr.value.split()[0])


def tune(attr: Any, frequency_hz: float) -> None:
    """Write a frequency to an attribute, unless it has that value already.

    Every write relocks the LO, and gives it a new phase.
    """
    if abs(number(attr) - frequency_hz) > LO_TOLERANCE_HZ:
        attr.value = str(round(frequency_hz))


def offered(channel: Any, name: str, otherwise: Span) -> Span:
    """Return the range that the driver lists for an attribute, or `otherwise` if it lists none.

    The driver writes it as "[low step high]".
    """
    listed = channel.attrs.get(f"{name}_available")
    if listed is None:
        return otherwise
    low, _, high = listed.value.strip("[] \n").split()
    return float(low), float(high)


class Board(ABC):
    """A Board sets and reads the chips of one kind of ADI board.

    Making one turns all its transmitters down, before anything can be refused.

    full_scale: the ADC's code for an amplitude of 1.
    receiver, transmitter: the names of the IIO devices that hold the buffers.
    tuning_s: the time that a change of settings may need, if that is more than the user allows.
    facts: the board's entry in the table of boards.
    device: the pyadi-iio object.
    chips: the control devices, in channel order.
    """

    full_scale: ClassVar[int] = 32768
    receiver: ClassVar[str]
    transmitter: ClassVar[str]
    tuning_s: ClassVar[float] = 0.0

    def __init__(self, adi: Any, uri: str, request: RadioRequest) -> None:
        self.request, self.settings = request, request.settings
        self.facts = board_of(self.settings)
        self.lowest_transmit_gain_db = self.facts.transmit_gain_db[0]
        self.device = self.connect(adi, uri)
        self.chips = [self.device.ctx.find_device(name) for name in self.chip_names(request)]
        self.turn_down()
        self._stop_tones()

    def _stop_tones(self) -> None:
        """Switch off the test tones that a board may boot with. They look like interference."""
        for device in self.device.ctx.devices:
            for channel in device.channels:
                attrs = channel.attrs
                if channel.id.startswith("altvoltage") and {"raw", "scale", "phase"} <= set(attrs):
                    attrs["scale"].value = attrs["raw"].value = "0"

    @classmethod
    @abstractmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        """Return the names of the control devices that the request needs, in channel order."""

    @abstractmethod
    def connect(self, adi: Any, uri: str) -> Any:
        """Return the pyadi-iio object for the board at that address."""

    @abstractmethod
    def turn_down(self) -> None:
        """Set every transmit channel to its lowest gain, on chips that we do not use too."""

    @abstractmethod
    def configure(self) -> None:
        """Apply the request's rate, frequency and gains. Raise InputError for one out of range."""

    @abstractmethod
    def retune(self, settings: RadioConfig) -> None:
        """Change only the frequencies. Raise InputError if they are out of range."""

    @abstractmethod
    def set_transmit_gain(self, channel: int, gain_db: float) -> None:
        """Set one transmit channel's gain, where 0 dB is full power."""

    @abstractmethod
    def read_back(self) -> dict[str, Any]:
        """Return the settings as the chips report them, fit for JSON.

        They include tuned_hz (for each chip), sample_rate_hz, transmit_rate_hz and gains_db.
        """

    def port_channels(self) -> list[int]:
        """Return the transmit channel behind each port."""
        channels = self.device.ctx.find_device(self.transmitter).channels
        return list(range(sum(channel.scan_element for channel in channels) // 2))

    def release(self) -> None:  # noqa: B027 (most boards are quiet once they are turned down)
        """Switch off whatever else of the board could radiate once we have gone."""

    def route(self, port: int | None) -> None:  # noqa: B027 (most ports are wired for good)
        """Connect that port, or none, to its transmit channel."""

    def load_weights(self, weights: ComplexArray) -> ComplexArray | None:
        """Set the analog weights and return them as set, or None if the board has no such stage."""
        return None
