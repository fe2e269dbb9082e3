"""This module lays out the Quad-MxFE rev C, with ADI's default FPGA image."""

from math import log10

from testbed.config.schema import Config
from testbed.emulator.iiod import link_budget
from testbed.emulator.iiod.context import Attribute, Channel, Device, choice, fixed, ranged
from testbed.emulator.iiod.layout import (
    BoardLayout,
    SignalPath,
    add_converters,
    data_channels,
    tone_channels,
)

#: The ADCs' rate in that image. The DACs run at three times this.
ADC_HZ = 4_000_000_000
#: Each chip has four ADCs and four DACs, and two transmit channels are added into each DAC.
CONVERTERS, CHANNELS_PER_DAC = 4, 2
#: The FPGA's memory holds 32768 samples of all sixteen channels.
HELD_SAMPLES = 16 * 32768
#: This keeps the logarithm of a scale of zero finite, at -180 dB.
LEAST_SCALE = 1e-9


def _oscillators(layout: BoardLayout, label: str, main: Attribute) -> dict[str, Attribute]:
    """Return the NCO attributes of one channel, around its converter's main NCO."""
    return {
        "label": fixed(label),
        "main_nco_frequency": main,
        "channel_nco_frequency": ranged(0, -7.5e8, 7.5e8),
        "main_nco_phase": ranged(0, -180000, 180000),
        "channel_nco_phase": ranged(0, -180000, 180000),
        "sampling_frequency": layout.sample_rate,
    }


def _input(layout: BoardLayout, config: Config, index: int, dsa: Attribute) -> dict[str, Attribute]:
    """Add a receive channel behind the step attenuator `dsa`, and return its attributes."""
    alias = ADC_HZ * round(config.radio.tuned_hz / ADC_HZ)
    main = ranged(config.radio.tuned_hz - alias, -ADC_HZ / 2, ADC_HZ / 2)
    own = _oscillators(layout, f"FDDC{(0, 1, 4, 5)[index]}->CDDC{index}->ADC{index}", main)
    fine = own["channel_nco_frequency"]
    layout.receive.append(SignalPath(lambda: alias + main.number + fine.number, lambda: dsa.number))
    return own | {"nyquist_zone": choice("odd", "even"), "adc_frequency": fixed(ADC_HZ)}


def _output(layout: BoardLayout, index: int, main: Attribute) -> dict[str, Attribute]:
    """Add a transmit channel to the layout, and return its attributes."""
    dac, scale = index // CHANNELS_PER_DAC, ranged(0.25, 0, 1, 0.001)
    own = _oscillators(layout, f"FDUC{index}->CDUC{dac}->DAC{dac}", main)
    fine = own["channel_nco_frequency"]
    layout.transmit.append(
        SignalPath(
            lambda: main.number + fine.number, lambda: 20 * log10(scale.number + LEAST_SCALE)
        )
    )
    return own | {
        "channel_nco_gain_scale": scale,
        "main_nco_test_tone_en": choice("0", "1"),
        "dac_frequency": fixed(3 * ADC_HZ),
    }


def quadmxfe(config: Config) -> BoardLayout:
    """Return the layout of a Quad-MxFE.

    A buffer is whole as far as the FPGA's memory goes, and the rest is from a later time.
    """
    layout = BoardLayout(
        16,
        link_budget.MXFE,
        sample_rate=fixed(round(config.radio.sample_rate_hz)),
        feed=lambda dac: tuple(range(CHANNELS_PER_DAC * dac, CHANNELS_PER_DAC * (dac + 1))),
        held_bytes=4 * HELD_SAMPLES,
        offloads=True,
    )
    dsa = ranged(config.radio.gain_db, -15, 0, 1, " dB")
    chips = [Device(f"axi-ad9081-rx-{number}") for number in range(4)]
    receiver = chips[3]
    receiver.channels = data_channels(16, False, paired=True)
    receiver.attributes["multichip_sync"] = ranged(0, 0, 10)
    for channel in receiver.channels:
        channel.attributes = {"label": fixed("buffer_only")}
    for chip in chips:
        for index in range(CONVERTERS):
            attributes = _input(layout, config, index, dsa)
            for part, half in enumerate("iq"):
                if chip is receiver:
                    chip.channels[2 * index + part].attributes = attributes
                else:
                    chip.channels.append(Channel(f"voltage{index}_{half}", False, attributes))
        mains = [ranged(config.radio.tuned_hz, -6e9, 6e9) for _ in range(CONVERTERS)]
        for index in range(CONVERTERS * CHANNELS_PER_DAC):
            attributes = _output(layout, index, mains[index // CHANNELS_PER_DAC])
            chip.channels += [Channel(f"voltage{index}_{half}", True, attributes) for half in "iq"]
    gpio = Channel("voltage0", True, {"label": fixed("CTRL_IND"), "raw": choice("0", "1")})
    layout.devices += [*chips[:3], Device("one-bit-adc-dac", [gpio]), Device("hmc7043")]
    layout.devices += [Device("hmc425a", [Channel("voltage0", True, {"hardwaregain": dsa})])]
    count = len(layout.transmit)
    outputs = data_channels(count, True, paired=True) + tone_channels(count)
    return add_converters(layout, receiver, Device("axi-ad9081-tx-3", outputs))
