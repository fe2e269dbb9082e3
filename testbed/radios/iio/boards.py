"""What differs from board to board.

Settings go through libiio's attributes by name. pyadi-iio's properties accept a misspelt name,
drop a gain while the AGC is on, and reach only the first chip of several.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar

from analysis.arrays import ComplexArray
from testbed.radios.base import RadioRequest

LO_TOLERANCE_HZ = 10


def attribute(chip: Any, channel: str, name: str, output: bool = False) -> Any:
    return chip.find_channel(channel, output).attrs[name]


def number(attr: Any) -> float:
    return float(attr.value.split()[0])


def tune(attr: Any, frequency_hz: float) -> None:
    """Only if needed: every write relocks the LO, and gives it a new phase."""
    if abs(number(attr) - frequency_hz) > LO_TOLERANCE_HZ:
        attr.value = str(round(frequency_hz))


class Board(ABC):
    """device: the pyadi-iio object. chips: the control devices, in channel order."""

    full_scale: ClassVar[int] = 32768
    lowest_transmit_gain_db: ClassVar[float]
    receiver: ClassVar[str]
    transmitter: ClassVar[str]

    def __init__(self, adi: Any, uri: str, request: RadioRequest) -> None:
        self.request, self.settings = request, request.settings
        self.device = self.connect(adi, uri)
        self.chips = [self.device.ctx.find_device(name) for name in self.chip_names(request)]

    @classmethod
    @abstractmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]: ...

    @abstractmethod
    def connect(self, adi: Any, uri: str) -> Any: ...

    @abstractmethod
    def configure(self) -> None: ...

    @abstractmethod
    def set_transmit_gain(self, port: int, gain_db: float) -> None: ...

    @abstractmethod
    def read_back(self) -> dict[str, Any]:
        """At least tuned_hz (one for each chip), sample_rate_hz and gains_db."""

    def transmit_channel(self, port: int) -> int:
        return port

    def route(self, port: int | None) -> None:  # noqa: B027 (most ports are wired for good)
        """Connect that port, or none, to its transmit channel."""

    def load_weights(self, weights: ComplexArray) -> ComplexArray | None:
        """None if the board has no analog stage."""
        return None


class _Transceivers(Board):
    """Chips of two channels each, with the same attributes."""

    transmit_lo: ClassVar[str]

    def _of(self, channel: int, name: str, output: bool = False) -> Any:
        return attribute(self.chips[channel // 2], f"voltage{channel % 2}", name, output)

    def _tune_and_set_gains(self) -> None:
        los = ["altvoltage0"] * bool(self.request.channels) + [self.transmit_lo] * bool(
            self.request.ports
        )
        for chip in self.chips:
            for lo in los:
                tune(attribute(chip, lo, "frequency", output=True), self.settings.tuned_hz)
        for channel in self.request.channels:
            self._of(channel, "gain_control_mode").value = "manual"
            self._of(channel, "hardwaregain").value = f"{self.settings.gain_db:f}"
            # It would move the phase under our calibration, which measures the imbalance itself.
            self._of(channel, "quadrature_tracking_en").value = "0"

    def set_transmit_gain(self, port: int, gain_db: float) -> None:
        self._of(port, "hardwaregain", output=True).value = f"{gain_db:f}"

    def read_back(self) -> dict[str, Any]:
        channels, lo = (
            self.request.channels,
            "altvoltage0" if self.request.channels else self.transmit_lo,
        )
        return {
            "tuned_hz": [number(attribute(chip, lo, "frequency", True)) for chip in self.chips],
            "sample_rate_hz": number(self._of(0, "sampling_frequency", output=not channels)),
            "transmit_rate_hz": number(self._of(0, "sampling_frequency", output=True)),
            "bandwidth_hz": number(self._of(0, "rf_bandwidth")),
            "gains_db": [number(self._of(channel, "hardwaregain")) for channel in channels],
            "gain_modes": [self._of(channel, "gain_control_mode").value for channel in channels],
        }


class Ad9361(_Transceivers):
    """FMComms2 and 3, and a Pluto rev C set to two channels."""

    full_scale = 2048
    lowest_transmit_gain_db = -89.75
    receiver, transmitter = "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
    transmit_lo = "altvoltage1"

    @classmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        return ["ad9361-phy"]

    def connect(self, adi: Any, uri: str) -> Any:
        return adi.ad9361(uri=uri)

    def configure(self) -> None:
        rate = round(self.settings.sample_rate_hz)
        rates = [number(attribute(chip, "voltage0", "sampling_frequency")) for chip in self.chips]
        if any(abs(now - rate) > 2 for now in rates):
            self.device.sample_rate = rate  # This also loads a filter to suit.
        for chip in self.chips:
            for output in (False, True):
                tune(attribute(chip, "voltage0", "rf_bandwidth", output), min(rate, 56e6))
        self._tune_and_set_gains()


class Fmcomms5(Ad9361):
    receiver = "cf-ad9361-A"

    @classmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        return ["ad9361-phy", "ad9361-phy-B"]

    def connect(self, adi: Any, uri: str) -> Any:
        return adi.FMComms5(uri=uri)

    def configure(self) -> None:
        super().configure()
        self._synchronize()

    def _synchronize(self) -> None:
        """Align the sample clocks, which pyadi-iio skips in silence without an optional module."""
        first, second = self.chips
        for register in (0x6, 0x7):  # The digital interface's timing must match.
            second.reg_write(register, first.reg_read(register))
        modes = [chip.attrs["ensm_mode"].value for chip in self.chips]
        try:
            for chip in self.chips:
                chip.attrs["ensm_mode"].value = "alert"
            for step in range(6):
                for chip in (second, first):  # The first chip drives the sync line.
                    place = chip.attrs if "multichip_sync" in chip.attrs else chip.debug_attrs
                    place["multichip_sync"].value = str(step)
                time.sleep(0.001)
        finally:
            for chip, mode in zip(self.chips, modes, strict=True):
                chip.attrs["ensm_mode"].value = mode


class Zu11eg(_Transceivers):
    """Four channels, or eight with an FMComms8. The loaded profile fixes the sample rate."""

    lowest_transmit_gain_db = -41.95
    receiver, transmitter = "axi-adrv9009-rx-hpc", "axi-adrv9009-tx-hpc"
    transmit_lo = "altvoltage0"

    @classmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        suffixes = ("", "-b", "-c", "-d")[: 4 if max(request.channels + request.ports) > 3 else 2]
        return [f"adrv9009-phy{suffix}" for suffix in suffixes]

    def connect(self, adi: Any, uri: str) -> Any:
        if len(self.chip_names(self.request)) > 2:
            return adi.adrv9009_zu11eg_fmcomms8(uri=uri)
        return adi.adrv9009_zu11eg(uri=uri)

    def configure(self) -> None:
        self.device.mcs_chips()  # It does nothing where the firmware has done it already.
        self._tune_and_set_gains()
        for chip in self.chips:
            chip.attrs["calibrate_rx_phase_correction_en"].value = "1"
            chip.attrs["calibrate"].value = "1"


class QuadMxfe(Board):
    """Sixteen channels sampled at RF, and tuned by NCOs. The firmware fixes the sample rate."""

    lowest_transmit_gain_db = -60.0
    receiver, transmitter = "axi-ad9081-rx-3", "axi-ad9081-tx-3"

    @classmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        return [f"axi-ad9081-rx-{index}" for index in range(4)]

    def connect(self, adi: Any, uri: str) -> Any:
        return adi.QuadMxFE(uri=uri)

    def _set_all(self, name: str, value: int) -> bool:
        """These properties read back as lists by chip. True if anything had to change."""
        now = getattr(self.device, name)
        wanted = {chip: [value] * len(values) for chip, values in now.items()}
        if now != wanted:
            setattr(self.device, name, wanted)
        return bool(now != wanted)

    def _alias(self) -> tuple[float, float]:
        """The ADC's rate, and the multiple of it that sampling takes off the carrier."""
        rate = float(next(iter(self.device.adc_frequency.values())))
        return rate, rate * round(self.settings.tuned_hz / rate)

    def configure(self) -> None:
        tuned, (rate, alias) = self.settings.tuned_hz, self._alias()
        zone = "even" if int(2 * tuned / rate) % 2 else "odd"
        for chip in self.chips:  # pyadi-iio's rx_nyquist_zone fails with several chips.
            for index in range(4):
                attribute(chip, f"voltage{index}_i", "nyquist_zone").value = zone
        settings = {
            "rx_main_nco_frequencies": round(tuned - alias),
            "rx_channel_nco_frequencies": 0,
        }
        if self.request.ports:
            settings |= {"tx_main_nco_frequencies": round(tuned), "tx_channel_nco_frequencies": 0}
        if [name for name, value in settings.items() if self._set_all(name, value)]:
            with suppress(KeyError):  # Firmware without the attribute synchronizes by itself.
                self.chips[-1].attrs["multichip_sync"].value = "10"
        self.device.rx_dsa_gain = self.settings.gain_db

    def set_transmit_gain(self, port: int, gain_db: float) -> None:
        scale = attribute(
            self.chips[port // 4], f"voltage{port % 4}_i", "channel_nco_gain_scale", True
        )
        scale.value = f"{10 ** (gain_db / 20):f}"

    def read_back(self) -> dict[str, Any]:
        device, (_, alias) = self.device, self._alias()
        return {
            "tuned_hz": [
                alias + nco for chip in device.rx_main_nco_frequencies.values() for nco in chip
            ],
            "sample_rate_hz": float(next(iter(device.rx_sample_rate.values()))),
            "transmit_rate_hz": float(next(iter(device.tx_sample_rate.values()))),
            "gains_db": [float(device.rx_dsa_gain)] * len(self.request.channels),
        }
