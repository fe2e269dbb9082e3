"""This module drives the Quad-MxFE, whose sixteen channels are sampled at RF and tuned by NCOs."""

import errno
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from testbed.config.boards import REV_C_MXFE_GAIN_DB
from testbed.config.tables import RadioConfig
from testbed.errors import InputError
from testbed.radios.base import RadioRequest
from testbed.radios.iio.board import Board, attribute, number
from testbed.radios.limits import check_range, check_tuning
from testbed.wording import format_hz

TEST_TONES = ("main_nco_test_tone_en", "channel_nco_test_tone_en")
#: The board has four AD9081s, each with four ADCs.
CHIPS = ADCS_PER_CHIP = 4


class QuadMxfe(Board):
    """A QuadMxfe is a board of four AD9081s, whose firmware fixes the sample rate.

    A port is a DAC, into which several transmit channels may add.
    """

    receiver, transmitter = "axi-ad9081-rx-3", "axi-ad9081-tx-3"

    @classmethod
    def chip_names(cls, request: RadioRequest) -> Sequence[str]:
        return [f"axi-ad9081-rx-{index}" for index in range(CHIPS)]

    def connect(self, adi: Any, uri: str) -> Any:
        return adi.QuadMxFE(uri=uri)

    @cached_property
    def _outputs(self) -> list[tuple[int, Any]]:
        """Return each transmit channel's chip number and controls, in the buffer's order."""
        outputs = []
        for index, chip in enumerate(self.chips):
            named = {each.id: each for each in chip.channels if each.output}
            count = sum(name.endswith("_i") for name in named)
            outputs += [(index, named[f"voltage{n}_i"]) for n in range(count)]
        return outputs

    def port_channels(self) -> list[int]:
        """Return each DAC's first channel. A label such as FDUC2->CDUC1->DAC1 ends in the DAC."""
        first: dict[tuple[int, str], int] = {}
        for channel, (chip, controls) in enumerate(self._outputs):
            first.setdefault((chip, controls.attrs["label"].value.split("->")[-1]), channel)
        return [first[dac] for dac in sorted(first)]

    def turn_down(self) -> None:
        for _, controls in self._outputs:
            for name in {"channel_nco_gain_scale", *TEST_TONES} & set(controls.attrs):
                controls.attrs[name].value = "0"

    def set_transmit_gain(self, channel: int, gain_db: float) -> None:
        scale = 10 ** (gain_db / 20) if gain_db > self.lowest_transmit_gain_db else 0.0
        self._outputs[channel][1].attrs["channel_nco_gain_scale"].value = f"{scale:f}"

    def _set_all(self, name: str, value: int) -> bool:
        """Set a pyadi-iio property on every channel, and return whether any had to change.

        These properties read back as lists by chip.
        """
        now = getattr(self.device, name)
        wanted = {chip: [value] * len(values) for chip, values in now.items()}
        if now != wanted:
            setattr(self.device, name, wanted)
        return bool(now != wanted)

    def _read(self, name: str, output: bool = False) -> float:
        """Return a numeric attribute that is the same on every channel."""
        return number(attribute(self.chips[-1], "voltage0_i", name, output))

    def _alias_hz(self) -> float:
        """Return the multiple of the ADC's rate that sampling takes off the carrier."""
        adc_hz = self._read("adc_frequency")
        return adc_hz * round(self.settings.tuned_hz / adc_hz)

    def _check_band(self, settings: RadioConfig) -> None:
        """Refuse a band that the DACs cannot make, or that lies in two Nyquist zones of the ADC."""
        tuned, half_band = settings.tuned_hz, self._read("sampling_frequency") / 2
        check_tuning(settings, (half_band, self._read("dac_frequency", True) / 2 - half_band))
        zone_hz = self._read("adc_frequency") / 2
        edge_hz = zone_hz * round(tuned / zone_hz)
        if self.request.channels and abs(tuned - edge_hz) < half_band:
            raise InputError(
                f"The band around {format_hz(tuned)} crosses the edge of the ADC's Nyquist zone at "
                f"{format_hz(edge_hz)}, and would fold onto itself. Tune at least "
                f"{format_hz(half_band)} away from that."
            )

    def retune(self, settings: RadioConfig) -> None:
        self._check_band(settings)
        self.settings, tuned = settings, settings.tuned_hz
        zone = "even" if int(2 * tuned / self._read("adc_frequency")) % 2 else "odd"
        for chip in self.chips:  # pyadi-iio's rx_nyquist_zone fails with several chips.
            for index in range(ADCS_PER_CHIP):
                attribute(chip, f"voltage{index}_i", "nyquist_zone").value = zone
        ncos = {
            "rx_main_nco_frequencies": round(tuned - self._alias_hz()),
            "rx_channel_nco_frequencies": 0,
        }
        if self.request.ports:
            ncos |= {"tx_main_nco_frequencies": round(tuned), "tx_channel_nco_frequencies": 0}
        changed = [self._set_all(name, value) for name, value in ncos.items()]
        if any(changed):
            with suppress(KeyError):  # Firmware without the attribute synchronizes by itself.
                self.chips[-1].attrs["multichip_sync"].value = "10"

    def configure(self) -> None:
        gain_db = self.settings.gain_db
        check_range("gain_db", gain_db, self.facts.gain_db(self.settings.tuned_hz))
        self.retune(self.settings)
        try:
            self.device.rx_dsa_gain = gain_db
        except OSError as error:
            if error.errno == errno.EINVAL:
                check_range("gain_db", gain_db, REV_C_MXFE_GAIN_DB, "a rev C board")
            raise

    def read_back(self) -> dict[str, Any]:
        device, alias_hz = self.device, self._alias_hz()
        return {
            "tuned_hz": [
                alias_hz + nco for chip in device.rx_main_nco_frequencies.values() for nco in chip
            ],
            "sample_rate_hz": float(next(iter(device.rx_sample_rate.values()))),
            "transmit_rate_hz": float(next(iter(device.tx_sample_rate.values()))),
            "gains_db": [float(device.rx_dsa_gain)] * len(self.request.channels),
            "transmit_scales": [
                number(controls.attrs["channel_nco_gain_scale"]) for _, controls in self._outputs
            ],
            "port_channels": self.port_channels(),
        }
