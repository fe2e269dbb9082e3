"""The Phaser (CN0566): two ADAR1000 beamformers and a mixer, before a Pluto's two channels."""

from typing import Any

import numpy as np

from analysis.arrays import ComplexArray
from testbed.errors import InputError
from testbed.radios.iio import library
from testbed.radios.iio.boards import Ad9361

TOP_CODE = 127
PHASE_STEP_DEG = 2.8125
TRANSMIT_CHANNEL = 1  # Only the Pluto's second transmitter is wired to the board.
PARTS = {"adf4159", "ad7291", "one-bit-adc-dac"}


class Phaser(Ad9361):
    """Port 0 is the connector OUT1, and port 1 is OUT2."""

    def connect(self, adi: Any, uri: str) -> Any:
        board_uri = library.checked_uri(self.settings.beamformer_uri or uri)
        if not set(library.device_names(library.load()[1], board_uri)) >= PARTS:
            raise InputError(
                f"There is no Phaser at {board_uri}. Set radio.beamformer_uri to the address of "
                'its Raspberry Pi, such as "ip:phaser.local", and radio.uri to the Pluto\'s.'
            )
        if max(self.request.ports, default=0) > 1:
            raise InputError("The Phaser has two outputs. Use port 0 for OUT1, or 1 for OUT2.")
        pluto = super().connect(adi, uri)
        self._array = adi.CN0566(uri=board_uri, sdr=pluto)
        self.route(None)
        self._elements = list(self._array.elements.values())
        self._written: dict[int, tuple[int, int]] = {}
        self._set = np.zeros(len(self._elements), dtype=complex)
        return pluto

    def transmit_channel(self, port: int) -> int:
        return TRANSMIT_CHANNEL

    def route(self, port: int | None) -> None:
        """With no port the transmit mixer loses its LO, so that not even that can leak out."""
        pins = self._array._gpios
        pins.gpio_tx_sw, pins.gpio_vctrl_2 = int(port == 0), int(port is not None)

    def configure(self) -> None:
        super().configure()
        self._array.ctx.set_timeout(round(1000 * self.settings.timeout_s))
        self._array.configure("rx")
        self._array.lo = self._wanted_lo_hz
        self._array.enable = 0  # Zero enables it, and the write carries the new frequency over.

    @property
    def _wanted_lo_hz(self) -> float:
        return self.settings.carrier_hz + self.settings.tuned_hz

    def read_back(self) -> dict[str, Any]:
        """An LO that is off counts as the Pluto being mistuned by as much."""
        read, lo_hz = super().read_back(), float(self._array.lo)
        slip = lo_hz - self._wanted_lo_hz
        return read | {"lo_hz": lo_hz, "tuned_hz": [hz - slip for hz in read["tuned_hz"]]}

    def load_weights(self, weights: ComplexArray) -> ComplexArray:
        """CN0566's own setters latch after every element, and apply any pickled calibration."""
        codes = np.rint(np.abs(weights) * TOP_CODE).clip(0, TOP_CODE).astype(int)
        steps = np.rint(-np.angle(weights, deg=True) % 360 / PHASE_STEP_DEG).astype(int) % 128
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
            self._set[index] = element.rx_gain / TOP_CODE * np.exp(-1j * np.radians(phase_deg))
            self._written[index] = (code, step)
        self._array.latch_rx_settings()
        return self._set.copy()
