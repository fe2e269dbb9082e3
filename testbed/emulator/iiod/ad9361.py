"""This module lays out the boards that are built of AD9361s: Pluto, FMComms2 and FMComms5."""

from math import inf

from testbed.config.schema import Config
from testbed.emulator.iiod import link_budget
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
from testbed.emulator.iiod.layout import BoardLayout, add_converters, data_channels, tone_channels
from testbed.emulator.iiod.transceiver import BOOT_TRANSMIT_DB, add_transceiver

#: A Pluto's highest sample rate with two channels. An FMComms2 has twice that.
PLUTO_TOP_RATE_HZ = 30.72e6
#: Each band has its own gain table: the band's highest frequency, and the range of gains in dB.
GAIN_BANDS = ((1.3e9, (-1, 73)), (4e9, (-3, 71)), (inf, (-10, 62)))


def _ad9361_lo(index: int, name: str, config: Config, lowest_hz: int) -> Channel:
    """Return the channel of one LO, which starts at the configured frequency."""
    attributes = {
        "frequency": ranged(config.radio.tuned_hz, lowest_hz, 6e9),
        "frequency_available": fixed(f"[{lowest_hz} 1 6000000000]"),
        "powerdown": choice("0", "1"),
    }
    return Channel(f"altvoltage{index}", True, attributes, name)


def _ad9361_chip(
    layout: BoardLayout, name: str, config: Config, top_rate_hz: float = 61.44e6
) -> Device:
    """Add an AD9361 to the layout, with its AGC on as after booting, and return it."""
    rate = ranged(30.72e6, 520833, top_rate_hz)
    los = [_ad9361_lo(0, "RX_LO", config, 70_000_000), _ad9361_lo(1, "TX_LO", config, 46_875_001)]
    bandwidths = [ranged(18e6, 2e5, top_hz) for top_hz in (56e6, 40e6)]

    def gains_db() -> tuple[int, int]:
        tuned_hz = los[0].attributes["frequency"].number
        return next(span for top_hz, span in GAIN_BANDS if tuned_hz <= top_hz)

    def settings() -> tuple[dict[str, Attribute], dict[str, Attribute]]:
        boot = ranged(config.radio.gain_db, *gains_db(), 1, " dB").value
        return {
            "gain_control_mode": choice("slow_attack", "manual", "fast_attack", "hybrid"),
            "hardwaregain": Attribute(boot, lambda t: ranged(0, *gains_db(), 1, " dB").accept(t)),
            "hardwaregain_available": computed(lambda: "[{} 1 {}]".format(*gains_db())),
            "sampling_frequency": rate,
            "rf_bandwidth": bandwidths[0],
        }, {
            "hardwaregain": ranged(BOOT_TRANSMIT_DB, -89.75, 0, 0.25, " dB"),
            "sampling_frequency": rate,
            "rf_bandwidth": bandwidths[1],
        }

    chip = add_transceiver(layout, name, los, settings)
    chip.channels.append(Channel("out", False, {"voltage_filter_fir_en": choice("0", "1")}))
    rates = "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"
    chip.attributes |= {
        "ensm_mode": choice("fdd", "alert", "sleep", "wait"),
        "filter_fir_config": Attribute("FIR Rx: 0,0 Tx: 0,0", lambda _: "FIR Rx: 128,4 Tx: 128,4"),
        "tx_path_rates": fixed(rates),
    }
    chip.debug |= {"loopback": choice("0"), "multichip_sync": ranged(0, 0, 5)}
    if len(layout.devices) == 1:
        layout.sample_rate = rate
    return chip


def _rate_filter(layout: BoardLayout, core: Device, side: int) -> None:
    """Give a core the FPGA's filter, which can divide the chip's rate by eight.

    It stays as it was set from one program to the next. `side` is 0 to receive, and 1 to send.
    """

    def accept(text: str) -> str:
        rate_hz = layout.sample_rate.number
        layout.divisors[side] = min((1, 8), key=lambda by: abs(rate_hz / by - float(text)))
        return text

    rate = Attribute("", accept, lambda: int(layout.sample_rate.number / layout.divisors[side]))
    for channel in core.channels:
        if channel.scan:
            channel.attributes["sampling_frequency"] = rate


def _tdd_engine(layout: BoardLayout) -> Device:
    """Return the TDD engine of a Pluto's firmware 0.39, and let it gate the DMAs.

    They run only if it is off, and its outputs 1 and 2 rest high and low. Those polarities act only
    once the engine has been on, and read as zero until they are written.
    """
    channels = [
        Channel(f"channel{n}", True, {"enable": choice("0", "1"), "polarity": choice("0", "1")})
        for n in range(3)
    ]
    resting = ["1", "0"]

    def switch(on: str) -> None:
        if on == "1":
            resting[:] = [channel.attributes["polarity"].value for channel in channels[1:]]

    enable = watched(choice("0", "1"), switch)
    layout.gated = lambda: enable.value == "1" or resting != ["1", "0"]
    return Device("iio-axi-tdd-0", channels, {"enable": enable})


def ad9361(config: Config) -> BoardLayout:
    """Return the layout of a Pluto in 2r2t mode, or of an FMComms2 for a rate that only it has."""
    pluto = config.radio.model == "phaser" or config.radio.sample_rate_hz <= PLUTO_TOP_RATE_HZ
    layout = BoardLayout(12, link_budget.AD9361)
    _ad9361_chip(layout, "ad9361-phy", config, PLUTO_TOP_RATE_HZ * (1 if pluto else 2))
    receiver = Device("cf-ad9361-lpc", data_channels(2, False, 12))
    transmitter = Device("cf-ad9361-dds-core-lpc", data_channels(2, True) + tone_channels(2))
    for side, core in enumerate((receiver, transmitter)):
        _rate_filter(layout, core, side)
    add_converters(layout, receiver, transmitter)
    if pluto:
        layout.description = {"hw_model": "Emulated PlutoSDR Rev.C", "fw_version": "v0.39"}
        layout.devices.append(_tdd_engine(layout))
    return layout


def fmcomms5(config: Config) -> BoardLayout:
    """Return the layout of an FMComms5, whose second chip is late until it is synchronized."""
    layout = BoardLayout(12, link_budget.AD9361, unsynchronized={2, 3})
    chips = [_ad9361_chip(layout, name, config) for name in ("ad9361-phy", "ad9361-phy-B")]
    steps: list[tuple[int, str]] = []
    for number, chip in enumerate(chips):

        def sync_step(step: str, number: int = number) -> None:
            if all(each.attributes["ensm_mode"].value == "alert" for each in chips):
                steps[:] = [*steps[-11:], (number, step)]
            if steps == [(which, str(k)) for k in range(6) for which in (1, 0)]:
                layout.unsynchronized.clear()

        watched(chip.debug["multichip_sync"], sync_step)
        rate = chip.channel("voltage0", False).attributes["sampling_frequency"]
        watched(rate, lambda _: layout.unsynchronized.update((2, 3)))
    layout.devices += [Device("cf-ad9361-B"), Device("cf-ad9361-dds-core-B", tone_channels(2))]
    transmitter = Device("cf-ad9361-dds-core-lpc", data_channels(4, True) + tone_channels(2))
    return add_converters(layout, Device("cf-ad9361-A", data_channels(4, False, 12)), transmitter)
