"""This module drives the Phaser (CN0566)."""

from typing import Any

import numpy as np

from analysis.numerics import ComplexArray
from testbed.config import board_rules
from testbed.config.tables import RadioConfig
from testbed.errors import InputError
from testbed.feedback import LOGGER
from testbed.radios.base import RadioRequest
from testbed.radios.iio import library
from testbed.radios.iio.transceivers import Ad9361

#: An ADAR1000's gain is a code of seven bits.
TOP_CODE = 127
#: So is its phase, which has this many steps to a cycle.
PHASE_STEPS = 128
PHASE_STEP_DEG = 360 / PHASE_STEPS
#: Only the Pluto's second transmitter is wired to the board.
TRANSMIT_CHANNEL = 1
#: The synthesizer, the voltage monitor and the control pins, by which a Phaser is recognized.
PARTS = {"adf4159", "ad7291", "one-bit-adc-dac"}
#: ADI's production test wants the VCO's voltage this far from its rails.
TUNING_MARGIN_V = 1.0
#: The places of the tuning amplifier's supply and output among the monitor's readings.
SUPPLY_READING, TUNING_READING = 5, 8


class Phaser(Ad9361):
    """A Phaser has two ADAR1000 beamformers and a mixer, before a Pluto's two channels.

    Port 0 is the connector OUT1, and port 1 is OUT2.
    """

    def __init__(self, adi: Any, uri: str, request: RadioRequest) -> None:
        super().__init__(adi, uri, request)  # First, since CN0566 turns the transmit mixer on.
        board_uri = library.checked_uri(self.settings.beamformer_uri or uri)
        missing = PARTS - library.device_names(library.connect(library.load()[1], board_uri))
        if missing:
            raise InputError(
                f"There is no Phaser at {board_uri}: it lacks {', '.join(sorted(missing))}. Set "
                "radio.beamformer_uri to the address of its Raspberry Pi, such as "
                "\"ip:phaser.local\", and radio.uri to the Pluto's. If that is the Pi, run ADI's "
                "setup script on it, which loads the Phaser's device tree overlay."
            )
        self._array = adi.CN0566(uri=board_uri)
        self.route(None)
        self._elements = list(self._array.elements.values())
        self._written: dict[int, tuple[int, int]] = {}
        self._weights = np.zeros(len(self._elements), dtype=complex)

    def port_channels(self) -> list[int]:
        return [TRANSMIT_CHANNEL] * 2 if len(super().port_channels()) > TRANSMIT_CHANNEL else [0]

    def route(self, port: int | None) -> None:
        """Switch the transmit mixer to that port. With none it loses its LO, and cannot leak."""
        pins = self._array._gpios  # pyadi-iio's own attribute for the control pins.
        pins.gpio_tx_sw, pins.gpio_vctrl_2 = int(port == 0), int(port is not None)

    def release(self) -> None:
        """Power the LO down, since with no port routed it goes to the connector LO_OUT."""
        self._array.enable = 1

    def configure(self) -> None:
        self._array.ctx.set_timeout(round(1000 * self.settings.timeout_s))
        self._set_lo(self.settings)
        super().configure()
        self._array.configure("rx")
        supply_v, tuning_v = self._vco_volts()
        if not TUNING_MARGIN_V <= tuning_v <= supply_v - TUNING_MARGIN_V:
            LOGGER.warning(
                f"The Phaser's LO may not be locked: its VCO is tuned with {tuning_v:.1f} V of "
                f"{supply_v:.1f}. Check the power supply, or move the LO away from its limit."
            )

    def _set_lo(self, settings: RadioConfig) -> None:
        """Tune the mixer's LO to the carrier plus the Pluto's frequency, if the VCO reaches that.

        The synthesizer's driver takes any frequency, and reads it back, locked or not.
        """
        if not board_rules.phaser_lo_is_reached(settings.carrier_hz, settings.tuned_hz):
            raise InputError(board_rules.phaser_lo_advice(settings.carrier_hz, settings.tuned_hz))
        self._array.lo = settings.carrier_hz + settings.tuned_hz
        self._array.enable = 0  # Zero enables it, and the write carries the new frequency over.

    def retune(self, settings: RadioConfig) -> None:
        self._set_lo(settings)
        if settings.tuned_hz != self.settings.tuned_hz:
            super().retune(settings)
        self.settings = settings

    def _vco_volts(self) -> tuple[float, float]:
        """Return the supply and the output, in volts, of the amplifier that tunes the VCO."""
        readings = self._array.read_monitor()
        return float(readings[SUPPLY_READING]), float(readings[TUNING_READING])

    def read_back(self) -> dict[str, Any]:
        return super().read_back() | {
            "lo_hz": float(self._array.lo),
            "lo_tuning_v": self._vco_volts()[1],
            "beamformer": library.description(self._array.ctx),
        }

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        """Write the gains and phases that changed, latch them at once, and return them as set.

        CN0566's own setters latch after every element, and apply any pickled calibration.
        """
        codes = np.rint(np.abs(weights) * TOP_CODE).clip(0, TOP_CODE).astype(int)
        phases_deg = -np.angle(weights, deg=True) % 360
        steps = np.rint(phases_deg / PHASE_STEP_DEG).astype(int) % PHASE_STEPS
        for index, element in enumerate(self._elements):
            code, step = int(codes[index]), int(steps[index])
            before = self._written.pop(index, (-1, -1))
            if before == (code, step):
                self._written[index] = before
                continue
            if before[0] != code:
                element.rx_gain, element.rx_attenuator = code, code == 0
            element.rx_phase = step * PHASE_STEP_DEG
            # The driver misprints some fractions, by less than half a step.
            phase_deg = round(element.rx_phase / PHASE_STEP_DEG) * PHASE_STEP_DEG
            self._weights[index] = element.rx_gain / TOP_CODE * np.exp(-1j * np.radians(phase_deg))
            self._written[index] = (code, step)
        self._array.latch_rx_settings()
        return self._weights.copy()
