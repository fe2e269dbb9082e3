"""This module lays out the Phaser (CN0566) and its Pluto, as one context."""

import errno
import time
from dataclasses import dataclass, field

import numpy as np

from analysis.numerics import ComplexArray
from testbed.config.schema import Config
from testbed.emulator.iiod import link_budget
from testbed.emulator.iiod.ad9361 import ad9361
from testbed.emulator.iiod.context import (
    Attribute,
    Channel,
    Device,
    choice,
    computed,
    fixed,
    ranged,
    watched,
)
from testbed.emulator.iiod.layout import BoardLayout, SignalPath

#: An ADAR1000's phase and its gain are each a code of seven bits.
PHASE_STEP_DEG = 2.8125
TOP_CODE = 127
#: The amplitude that the lowest gain codes still pass.
LEAKAGE = 0.02
#: The amplitude that a channel's switched attenuator passes, which is -20 dB.
ATTENUATOR = 0.1
#: The board's pitch, and the wrong one that older configurations have.
PITCH_M, MISTAKEN_PITCH_M = 0.014, 0.015
#: The interferers are heard this far from their carrier, which covers all of the LO's range.
INTERFERER_REACH_HZ = 2.5e9
#: The VCO locks between these, and its tuning voltage reads as these ADC codes there.
VCO_HZ, VCO_CODES, SUPPLY_CODE = (10.5e9, 12.75e9), (220, 2600), 2874
#: By each chip's label, the element behind each of its channels.
WIRING = {"BEAM0": (6, 7, 4, 5), "BEAM1": (2, 3, 0, 1)}
_OUTPUT_PINS = "DIV_S0 RX_LOAD TR DIV_S1 DIV_S2 DIV_MR VCTRL_1 VCTRL_2 TX_SW BURST"
# These are accepted, and steer nothing.
_CHIP_SETTINGS = """
    beam_mem_enable bias_ctrl bias_current_rx bias_current_rx_lna bias_current_tx
    bias_current_tx_drv bias_enable bias_mem_enable gen_clk_cycles lna_bias_off lna_bias_on
    lna_bias_out_enable pol reset rx_en rx_lna_enable rx_vga_enable rx_vm_enable sequencer_enable
    sw_drv_en_pol sw_drv_en_tr sw_drv_tr_mode_sel sw_drv_tr_state tr_source tr_spi tx_drv_enable
    tx_en tx_load_spi tx_vga_enable tx_vm_enable
"""
_TRANSMIT_SETTINGS = "attenuation hardwaregain phase powerdown pa_bias_on pa_bias_off"
_RAMP_SETTINGS = "frequency_deviation_range frequency_deviation_step frequency_deviation_time"
_RAMP_MODES = (
    "disabled continuous_sawtooth continuous_triangular single_sawtooth_burst single_ramp_burst"
)
_RAMP_DEBUG = """
    adi,delay-start-word adi,delay-clk-sel-pfd-x-clk1-enable adi,delay-start-enable
    adi,ramp-delay-enable adi,txdata-trigger-delay-enable adi,single-full-triangle-enable
    adi,txdata-trigger-enable
"""
_PLUTO_DEBUG = """
    adi,frequency-division-duplex-mode-enable adi,ensm-enable-txnrx-control-enable initialize
"""


def _inert(names: str) -> dict[str, Attribute]:
    """Return attributes of those names that take any value, and steer nothing."""
    return {name: Attribute("0") for name in names.split()}


def _phase(text: str) -> str:
    """Return a written phase in degrees as the chip rounds it."""
    try:
        return f"{round(float(text) / PHASE_STEP_DEG) * PHASE_STEP_DEG % 360:f}"
    except (ValueError, OverflowError) as error:
        raise OSError(errno.EINVAL, "invalid value") from error


@dataclass
class _Beamformer:
    """A _Beamformer holds the eight elements' weights, for the two ADAR1000 chips.

    Gains and phases wait in a chip's registers until that chip is latched.
    """

    layout: BoardLayout
    latched: ComplexArray = field(default_factory=lambda: np.zeros(8, dtype=complex))
    powered: ComplexArray = field(default_factory=lambda: np.zeros(8))

    def _changed(self) -> None:
        self.layout.new_weights = (self.latched * self.powered, time.monotonic())

    def chip(self, label: str) -> Device:
        """Return the ADAR1000 with that label, wired to its four elements."""

        def channel(index: int, element: int) -> Channel:
            def switch(down: str) -> None:
                self.powered[element] = down == "0"
                self._changed()

            settings = {
                "hardwaregain": ranged(0, 0, TOP_CODE),
                "phase": Attribute("0.000000", _phase),
                "attenuation": choice("1", "0"),  # 0 switches the attenuator in.
                "powerdown": watched(choice("1", "0"), switch),
            }
            return Channel(f"voltage{index}", False, settings, "RX")

        inputs = [channel(index, element) for index, element in enumerate(WIRING[label])]

        def latch(_: str) -> None:
            for element, each in zip(WIRING[label], inputs, strict=True):
                code, phase, bypass = (
                    each.attributes[name].number
                    for name in ("hardwaregain", "phase", "attenuation")
                )
                amplitude = max(code / TOP_CODE, LEAKAGE) * (1 if bypass else ATTENUATOR)
                self.latched[element] = amplitude * np.exp(-1j * np.radians(phase))
            self._changed()

        outputs = [Channel(c.id, True, _inert(_TRANSMIT_SETTINGS), "TX") for c in inputs]
        heat = Channel("temp0", False, {"raw": fixed(140)})
        own = {"label": fixed(label), "rx_load_spi": watched(Attribute("0"), latch)}
        return Device(
            f"adar1000_{label[-1]}", [*inputs, *outputs, heat], _inert(_CHIP_SETTINGS) | own
        )


def _monitor(quarter: Attribute) -> Device:
    """Return the voltage monitor, whose last input follows the VCO's tuning voltage.

    quarter: the synthesizer's frequency, which is a quarter of the LO's.
    """

    def tuning_code() -> int:
        return round(np.interp(4 * quarter.number, VCO_HZ, VCO_CODES, 0, SUPPLY_CODE))

    codes = [*map(fixed, (1475, 2458, 2703, 1839, SUPPLY_CODE, 2043, 900)), computed(tuning_code)]
    rails = [
        Channel(f"voltage{index}", False, {"raw": raw, "scale": fixed(0.610351562)})
        for index, raw in enumerate(codes)
    ]
    heat = {"raw": fixed(150), "mean_raw": fixed(150), "scale": fixed(250)}
    return Device("ad7291", [*rails, Channel("temp0", False, heat)])


def as_built(config: Config) -> Config:
    """Return the configuration with the board's 14 mm pitch, unless it describes other antennas."""
    array = config.array
    if (
        config.setup.positions_m
        or array.responses
        or array.spacing_m not in (None, MISTAKEN_PITCH_M)
    ):
        return config
    return config.model_copy(update={"array": array.model_copy(update={"spacing_m": PITCH_M})})


def phaser(config: Config) -> BoardLayout:
    """Return the layout of a Pluto behind the Phaser's beamformers and mixers."""
    layout, radio = ad9361(config), config.radio
    layout.devices[0].debug |= _inert(_PLUTO_DEBUG)
    nominal_hz = radio.carrier_hz + radio.tuned_hz
    quarter = ranged(nominal_hz / 4, 5e8, 13e9)  # The synthesizer sees the LO divided by four.
    controls = {"frequency": quarter, "powerdown": choice("0", "1")}
    controls |= _inert(_RAMP_SETTINGS) | {"ramp_mode": choice(*_RAMP_MODES.split())}
    controls["ramp_mode_available"] = fixed(_RAMP_MODES)
    pins = {name: choice("0", "1") for name in _OUTPUT_PINS.split()}
    gpio = [
        Channel(f"voltage{index}", True, {"label": fixed(name), "raw": pin})
        for index, (name, pin) in enumerate(pins.items())
    ]
    gpio.append(Channel("voltage0", False, {"label": fixed("MUXOUT"), "raw": fixed(0)}))
    beamformer = _Beamformer(layout)
    layout.devices += [
        Device("adf4159", [Channel("altvoltage0", True, controls)], debug=_inert(_RAMP_DEBUG)),
        Device("one-bit-adc-dac", gpio),
        _monitor(quarter),
        *map(beamformer.chip, WIRING),
    ]

    def mixed(path: SignalPath) -> SignalPath:
        """Return the path as tuned through the mixer, whose LO may be off its nominal place."""
        return SignalPath(lambda: path.tuned_hz() - (4 * quarter.number - nominal_hz), path.gain_db)

    def feed(antenna: int) -> tuple[int, ...]:
        """Return the Pluto's second channel if the mixer sends it to that antenna's connector."""
        chosen = pins["TX_SW"].number == (antenna == 0)
        return (1,) if chosen and pins["VCTRL_2"].number and layout.locked() else ()

    layout.receive, layout.transmit = [*map(mixed, layout.receive)], [*map(mixed, layout.transmit)]
    layout.feed, layout.budget = feed, link_budget.PHASER
    layout.interferer_reach_hz = INTERFERER_REACH_HZ
    # The synthesizer's driver takes any frequency, and reads it back, locked or not.
    layout.locked = lambda: VCO_HZ[0] <= 4 * quarter.number <= VCO_HZ[1]
    return layout
