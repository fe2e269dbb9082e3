"""This module drives the boards that are built of AD9361 or ADRV9009 transceivers."""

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

RECEIVE_LO = "altvoltage0"
#: An AD9361's rate this near to the wanted one is left alone, as the rounding of its clocks.
RATE_TOLERANCE_HZ = 2
#: The widest that an AD9361's analog filters can be set, for receiving and for transmitting.
WIDEST_RECEIVE_HZ, WIDEST_TRANSMIT_HZ = 56e6, 40e6
#: These registers hold the timing of an AD9361's digital interface, which must match on both chips.
INTERFACE_TIMING_REGISTERS = (0x6, 0x7)
#: The driver's multichip synchronization has this many steps, and we pause after each.
SYNC_STEPS, SYNC_PAUSE_S = 6, 0.001
#: A ZU11EG alone has this many channels. The rest are on an FMComms8.
ZU11EG_CHANNELS = 4


class _Transceivers(Board):
    """A board of transceivers has chips of two channels each, with the same attributes.

    The driver's own ranges hold where it gives them, and otherwise those of the table of boards.

    transmit_lo: the name of the IIO channel that holds the transmit LO.
    """

    transmit_lo: ClassVar[str]

    def _attribute(self, channel: int, name: str, output: bool = False) -> Any:
        """Return an attribute of one of the board's channels, on whichever chip has it."""
        return attribute(self.chips[channel // 2], f"voltage{channel % 2}", name, output)

    def _transmit_gains(self) -> list[Any]:
        """Return the gain attribute of every transmit channel, on chips that we do not use too."""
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
        self._attribute(channel, "hardwaregain", output=True).value = f"{gain_db:f}"

    def _tune_chips(self, settings: RadioConfig) -> None:
        """Tune the LOs in use, and then set the receive gains, whose range depends on the band."""
        channels, ports = self.request.channels, self.request.ports
        names = [RECEIVE_LO] if channels else []
        if ports:
            names.append(self.transmit_lo)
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
            self._attribute(channel, "hardwaregain").value = f"{settings.gain_db:f}"

    def retune(self, settings: RadioConfig) -> None:
        self._tune_chips(settings)

    def configure(self) -> None:
        for channel in self.request.channels:
            self._attribute(channel, "gain_control_mode").value = "manual"
            # It would move the phase under our calibration, which measures the imbalance itself.
            self._attribute(channel, "quadrature_tracking_en").value = "0"
        self._tune_chips(self.settings)

    def read_back(self) -> dict[str, Any]:
        channels = self.request.channels
        lo = RECEIVE_LO if channels else self.transmit_lo
        return {
            "tuned_hz": [number(attribute(chip, lo, "frequency", True)) for chip in self.chips],
            "sample_rate_hz": number(self._attribute(0, "sampling_frequency", output=not channels)),
            "transmit_rate_hz": number(self._attribute(0, "sampling_frequency", output=True)),
            "bandwidth_hz": number(self._attribute(0, "rf_bandwidth")),
            "gains_db": [number(self._attribute(channel, "hardwaregain")) for channel in channels],
            "gain_modes": [
                self._attribute(channel, "gain_control_mode").value for channel in channels
            ],
            "transmit_gains_db": [number(gain) for gain in self._transmit_gains()],
        }


class Ad9361(_Transceivers):
    """An Ad9361 is an FMComms2 or 3, or a Pluto rev C that is set to two channels."""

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
        if any(abs(now - rate) > RATE_TOLERANCE_HZ for now in rates):
            self.device.sample_rate = rate  # This also loads a filter to suit.
        receiver, transmitter = map(context.find_device, (self.receiver, self.transmitter))
        pluto.bypass_rate_filters(self.chips[0], receiver, transmitter)
        for chip in self.chips:
            for output, widest_hz in ((False, WIDEST_RECEIVE_HZ), (True, WIDEST_TRANSMIT_HZ)):
                tune(attribute(chip, "voltage0", "rf_bandwidth", output), min(rate, widest_hz))
        super().configure()


class Fmcomms5(Ad9361):
    """An Fmcomms5 has four channels on two AD9361s, which must be synchronized."""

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
        for register in INTERFACE_TIMING_REGISTERS:
            second.reg_write(register, first.reg_read(register))
        modes = [chip.attrs["ensm_mode"].value for chip in self.chips]
        try:
            for chip in self.chips:
                chip.attrs["ensm_mode"].value = "alert"
            for step in range(SYNC_STEPS):
                for chip in (second, first):  # The first chip drives the sync line.
                    place = chip.attrs if "multichip_sync" in chip.attrs else chip.debug_attrs
                    place["multichip_sync"].value = str(step)
                time.sleep(SYNC_PAUSE_S)
        finally:
            for chip, mode in zip(self.chips, modes, strict=True):
                chip.attrs["ensm_mode"].value = mode


class Zu11eg(_Transceivers):
    """A Zu11eg has four ADRV9009 channels, or eight with an FMComms8.

    The profile that is on the board fixes the sample rate.
    """

    receiver, transmitter = "axi-adrv9009-rx-hpc", "axi-adrv9009-tx-hpc"
    transmit_lo = "altvoltage0"
    tuning_s = 30.0  # Its driver waits up to 20 s for the chip's calibrations.

    @classmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        has_fmcomms8 = max(request.channels + request.ports) >= ZU11EG_CHANNELS
        suffixes = ("", "-b", "-c", "-d") if has_fmcomms8 else ("", "-b")
        return [f"adrv9009-phy{suffix}" for suffix in suffixes]

    def connect(self, adi: Any, uri: str) -> Any:
        if len(self.chip_names(self.request)) > 2:
            return adi.adrv9009_zu11eg_fmcomms8(uri=uri)
        return adi.adrv9009_zu11eg(uri=uri)

    def configure(self) -> None:
        rate_hz = number(self._attribute(0, "sampling_frequency"))
        if overload := zu11eg_overload(len(self.request.channels), rate_hz):
            raise InputError(overload)
        self.device.mcs_chips()  # It does nothing where the firmware has done it already.
        super().configure()
        for chip in self.chips:
            chip.attrs["calibrate_rx_phase_correction_en"].value = "1"
            chip.attrs["calibrate"].value = "1"
