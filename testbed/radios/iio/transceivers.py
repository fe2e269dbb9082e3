"""Boards of AD9361 or ADRV9009 transceivers."""

import math
import time
from collections.abc import Sequence
from typing import Any, ClassVar

from testbed.config.board_rules import zu11eg_overload
from testbed.config.boards import PLUTO_RATE_HZ
from testbed.config.tables import RadioConfig
from testbed.errors import InputError
from testbed.radios.base import RadioRequest
from testbed.radios.iio import pluto
from testbed.radios.iio.board import Board, attribute, number, offered, tune
from testbed.radios.limits import check_range, check_tuning


class _Transceivers(Board):
    """Chips of two channels each, with the same attributes.

    The driver's own ranges hold where it gives them, and otherwise those of the table of boards.
    """

    transmit_lo: ClassVar[str]

    def _of(self, channel: int, name: str, output: bool = False) -> Any:
        return attribute(self.chips[channel // 2], f"voltage{channel % 2}", name, output)

    def _transmit_gains(self) -> list[Any]:
        family = self.chip_names(self.request)[0]
        return [
            channel.attrs["hardwaregain"]
            for chip in self.device.ctx.devices
            if (chip.name or "").startswith(family)
            for channel in chip.channels
            if channel.output and "hardwaregain" in channel.attrs
        ]

    def turn_down(self) -> None:
        for gain in self._transmit_gains():
            gain.value = f"{self.lowest_transmit_gain_db:f}"

    def set_transmit_gain(self, channel: int, gain_db: float) -> None:
        self._of(channel, "hardwaregain", output=True).value = f"{gain_db:f}"

    def _tune_chips(self, settings: RadioConfig) -> None:
        channels, ports = self.request.channels, self.request.ports
        names = ["altvoltage0"] * bool(channels) + [self.transmit_lo] * bool(ports)
        los = [chip.find_channel(name, True) for chip in self.chips for name in names]
        for lo in los:
            span = offered(lo, "frequency", self.facts.tuning_hz or (0, math.inf))
            check_tuning(settings, span, "radio" if channels else "second_radio")
        self.settings = settings
        for lo in los:
            if "powerdown" in lo.attrs and number(lo.attrs["powerdown"]):
                lo.attrs["powerdown"].value = "0"
            tune(lo.attrs["frequency"], settings.tuned_hz)
        if channels:  # An AD9361 has another gain table in each band.
            first = self.chips[0].find_channel("voltage0")
            span = offered(first, "hardwaregain", self.facts.gain_db(settings.tuned_hz))
            check_range("gain_db", settings.gain_db, span, "at this frequency the board")
        for channel in channels:
            self._of(channel, "hardwaregain").value = f"{settings.gain_db:f}"

    def retune(self, settings: RadioConfig) -> None:
        self._tune_chips(settings)

    def configure(self) -> None:
        for channel in self.request.channels:
            self._of(channel, "gain_control_mode").value = "manual"
            # It would move the phase under our calibration, which measures the imbalance itself.
            self._of(channel, "quadrature_tracking_en").value = "0"
        self._tune_chips(self.settings)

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
            "transmit_gains_db": [number(gain) for gain in self._transmit_gains()],
        }


class Ad9361(_Transceivers):
    """FMComms2 and 3, and a Pluto rev C set to two channels."""

    full_scale = 2048
    receiver, transmitter = "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
    transmit_lo = "altvoltage1"

    @classmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        return ["ad9361-phy"]

    def connect(self, adi: Any, uri: str) -> Any:
        return adi.ad9361(uri=uri)

    def configure(self) -> None:
        rate, context = round(self.settings.sample_rate_hz), self.device.ctx
        if pluto.is_pluto(context):
            check_range("sample_rate_hz", rate, PLUTO_RATE_HZ, "a Pluto in 2r2t mode")
        check_range("sample_rate_hz", rate, self.facts.rate_hz or (0, math.inf))
        pluto.stop_tdd_engine(context)
        rates = [number(attribute(chip, "voltage0", "sampling_frequency")) for chip in self.chips]
        if any(abs(now - rate) > 2 for now in rates):
            self.device.sample_rate = rate  # This also loads a filter to suit.
        cores = map(context.find_device, (self.receiver, self.transmitter))
        pluto.bypass_rate_filters(self.chips[0], *cores)
        for chip in self.chips:
            for output, widest_hz in ((False, 56e6), (True, 40e6)):
                tune(attribute(chip, "voltage0", "rf_bandwidth", output), min(rate, widest_hz))
        super().configure()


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

    receiver, transmitter = "axi-adrv9009-rx-hpc", "axi-adrv9009-tx-hpc"
    transmit_lo = "altvoltage0"
    tuning_s = 30.0  # Its driver waits up to 20 s for the chip's calibrations.

    @classmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        suffixes = ("", "-b", "-c", "-d")[: 4 if max(request.channels + request.ports) > 3 else 2]
        return [f"adrv9009-phy{suffix}" for suffix in suffixes]

    def connect(self, adi: Any, uri: str) -> Any:
        if len(self.chip_names(self.request)) > 2:
            return adi.adrv9009_zu11eg_fmcomms8(uri=uri)
        return adi.adrv9009_zu11eg(uri=uri)

    def configure(self) -> None:
        rate_hz = number(self._of(0, "sampling_frequency"))
        if overload := zu11eg_overload(len(self.request.channels), rate_hz):
            raise InputError(overload)
        self.device.mcs_chips()  # It does nothing where the firmware has done it already.
        super().configure()
        for chip in self.chips:
            chip.attrs["calibrate_rx_phase_correction_en"].value = "1"
            chip.attrs["calibrate"].value = "1"
