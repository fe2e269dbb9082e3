"""This module lays out the ADRV9009-ZU11EG, alone or with an FMComms8."""

from testbed.config.schema import Config
from testbed.emulator.iiod import link_budget
from testbed.emulator.iiod.context import Attribute, Channel, Device, choice, fixed, ranged
from testbed.emulator.iiod.layout import BoardLayout, add_converters, data_channels, tone_channels
from testbed.emulator.iiod.transceiver import BOOT_TRANSMIT_DB, add_transceiver

#: The receive DMA moves 128 bits at 332.9 MHz.
DMA_BYTES_PER_S = 16 * 332.9e6


def _adrv9009_gain(text: str) -> str:
    """Return the receive gain as the driver takes it: without its sign, and clamped."""
    return ranged(abs(float(text.removesuffix(" dB"))), 0, 30, 0.5, " dB").value


def zu11eg(config: Config) -> BoardLayout:
    """Return the layout of a ZU11EG that has a profile for the configured rate."""
    rate = fixed(round(config.radio.sample_rate_hz))
    layout = BoardLayout(
        16, link_budget.ADRV9009, sample_rate=rate, dma_bytes_per_s=DMA_BYTES_PER_S
    )
    shared = {"sampling_frequency": rate, "rf_bandwidth": fixed(round(rate.number / 1.2288))}

    def settings() -> tuple[dict[str, Attribute], dict[str, Attribute]]:
        return shared | {
            "gain_control_mode": choice("manual", "slow_attack"),
            "hardwaregain": Attribute(_adrv9009_gain("30"), _adrv9009_gain),
        }, shared | {"hardwaregain": ranged(BOOT_TRANSMIT_DB, -41.95, 0, 0.05, " dB")}

    channels = 8 if max(config.channels) > 3 else 4
    for suffix in ("", "-b", "-c", "-d")[: channels // 2]:
        frequency = {"frequency": ranged(config.radio.tuned_hz, 75e6, 6e9)}
        los = [Channel("altvoltage0", True, frequency, "TRX_LO")]
        chip = add_transceiver(layout, f"adrv9009-phy{suffix}", los, settings)
        chip.attributes |= {
            "ensm_mode": choice("radio_on", "radio_off"),
            "jesd204_fsm_ctrl": choice("1", "0"),
            "calibrate": Attribute("0", busy_s=20),
            "calibrate_rx_phase_correction_en": choice("0", "1"),
        }
    layout.devices += [Device("hmc7044"), Device("hmc7044-car")]
    layout.devices += [Device("axi-adrv9009-rx-obs-hpc", data_channels(1, False, paired=True))]
    receiver = Device("axi-adrv9009-rx-hpc", data_channels(channels, False, paired=True))
    transmitter = Device(
        "axi-adrv9009-tx-hpc", data_channels(channels, True) + tone_channels(channels)
    )
    return add_converters(layout, receiver, transmitter)
