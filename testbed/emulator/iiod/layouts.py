"""Each board's devices, and which of their attributes steer the samples."""

import errno
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf

from analysis.numerics import ComplexArray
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

BOOT_TRANSMIT_DB = -10.0
PLUTO_TOP_RATE_HZ = 30.72e6  # With two channels.


@dataclass(frozen=True)
class SignalPath:
    """One receive channel or transmit port. A gain of None means that the AGC is on."""

    tuned_hz: Callable[[], float]
    gain_db: Callable[[], float | None]


@dataclass
class BoardLayout:
    """relocked: channels whose LO was just retuned. unsynchronized: those on another clock.

    feed: the transmit channels behind an antenna. The user's is 0, and the reference's 1.
    divisors: by how much the FPGA's filters divide the receive and the transmit rate.
    dma_bytes_per_s: what the receive DMA can carry. held_bytes: what waits in front of it.
    offloads: the FPGA records `held_bytes` at a time, and hands them over afterwards.
    gated: whether the DMAs wait for a trigger that never comes.
    locked: whether every LO is where it was set.
    new_weights: of an analog stage, with the `time.monotonic` at which they were latched.
    interferer_reach_hz: how far a receiver can be mistuned and still hear them; 0 for the usual.
    """

    bits: int
    budget: link_budget.LinkBudget
    description: dict[str, str] = field(default_factory=dict)
    devices: list[Device] = field(default_factory=list)
    receive: list[SignalPath] = field(default_factory=list)
    transmit: list[SignalPath] = field(default_factory=list)
    sample_rate: Attribute = field(default_factory=lambda: fixed(0))
    receiver: Device = field(default_factory=lambda: Device(""))
    transmitter: Device = field(default_factory=lambda: Device(""))
    relocked: set[int] = field(default_factory=set)
    unsynchronized: set[int] = field(default_factory=set)
    feed: Callable[[int], tuple[int, ...]] = lambda antenna: (antenna,)
    divisors: list[int] = field(default_factory=lambda: [1, 1])
    dma_bytes_per_s: float = inf
    held_bytes: int = 8192
    offloads: bool = False
    gated: Callable[[], bool] = lambda: False
    locked: Callable[[], bool] = lambda: True
    new_weights: tuple[ComplexArray, float] | None = None
    interferer_reach_hz: float = 0.0

    @property
    def data_rate_hz(self) -> float:
        return self.sample_rate.number / self.divisors[0]


def data_channels(count: int, output: bool, bits: int = 16, paired: bool = False) -> list[Channel]:
    names = [
        f"voltage{n // 2}_{'iq'[n % 2]}" if paired else f"voltage{n}" for n in range(2 * count)
    ]
    return [Channel(name, output, scan=f"le:S{bits}/16>>0") for name in names]


def tone_channels(ports: int) -> list[Channel]:
    """Two test tones for each of I and Q."""
    return [
        Channel(
            f"altvoltage{index}",
            output=True,
            name=f"TX{index // 4 + 1}_{'IQ'[index // 2 % 2]}_F{index % 2 + 1}",
            attributes={
                "raw": choice("1", "0"),
                "scale": ranged(0, 0, 1, 2**-14),
                "frequency": ranged(1e6, 0, 1e9),
                "phase": ranged(90000 * (1 - index // 2 % 2), 0, 360000),
            },
        )
        for index in range(4 * ports)
    ]


def _transceiver(
    layout: BoardLayout,
    name: str,
    los: Sequence[Channel],
    settings: Callable[[], tuple[dict[str, Attribute], dict[str, Attribute]]],
) -> Device:
    """A chip of two channels. settings: makes one channel's, for receiving and transmitting."""
    chip, first = Device(name, list(los)), len(layout.receive)
    rx_lo, tx_lo = (lo.attributes["frequency"] for lo in (los[0], los[-1]))
    for index in range(2):
        inputs, outputs = settings()

        def only_by_hand(_: str, mode: Attribute = inputs["gain_control_mode"]) -> None:
            if mode.value != "manual":
                raise OSError(errno.EOPNOTSUPP, "the AGC is on")

        def gain_db(own: dict[str, Attribute] = inputs) -> float | None:
            manual = own["gain_control_mode"].value == "manual"
            return own["hardwaregain"].number if manual else None

        def transmit_gain_db(gain: Attribute = outputs["hardwaregain"]) -> float:
            down = los[-1].attributes.get("powerdown")
            return -inf if down is not None and down.number else gain.number

        watched(inputs["hardwaregain"], only_by_hand)
        for output, own in enumerate((inputs, outputs)):
            own |= {"quadrature_tracking_en": choice("1", "0"), "rf_port_select": Attribute("A")}
            chip.channels.append(Channel(f"voltage{index}", bool(output), own))
        layout.receive.append(SignalPath(lambda: rx_lo.number, gain_db))
        layout.transmit.append(SignalPath(lambda: tx_lo.number, transmit_gain_db))
    if first:
        watched(rx_lo, lambda _: layout.relocked.update((first, first + 1)))
    layout.devices.append(chip)
    return chip


def _ad9361_lo(index: int, name: str, config: Config, lowest_hz: int) -> Channel:
    attributes = {
        "frequency": ranged(config.radio.tuned_hz, lowest_hz, 6e9),
        "frequency_available": fixed(f"[{lowest_hz} 1 6000000000]"),
        "powerdown": choice("0", "1"),
    }
    return Channel(f"altvoltage{index}", True, attributes, name)


def _ad9361_chip(
    layout: BoardLayout, name: str, config: Config, top_rate_hz: float = 61.44e6
) -> Device:
    rate = ranged(30.72e6, 520833, top_rate_hz)
    los = [_ad9361_lo(0, "RX_LO", config, 70_000_000), _ad9361_lo(1, "TX_LO", config, 46_875_001)]
    bandwidths = [ranged(18e6, 2e5, top_hz) for top_hz in (56e6, 40e6)]

    def gains_db() -> tuple[int, int]:
        """Each band has its own gain table."""
        tuned_hz = los[0].attributes["frequency"].number
        return (-1, 73) if tuned_hz <= 1.3e9 else (-3, 71) if tuned_hz <= 4e9 else (-10, 62)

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

    chip = _transceiver(layout, name, los, settings)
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


def add_converters(layout: BoardLayout, receiver: Device, transmitter: Device) -> BoardLayout:
    layout.receiver, layout.transmitter = receiver, transmitter
    layout.devices += [receiver, transmitter]
    return layout


def _rate_filter(layout: BoardLayout, core: Device, side: int) -> None:
    """The FPGA can divide the chip's rate by eight, and keeps that from one program to the next."""

    def accept(text: str) -> str:
        rate_hz = layout.sample_rate.number
        layout.divisors[side] = min((1, 8), key=lambda by: abs(rate_hz / by - float(text)))
        return text

    rate = Attribute("", accept, lambda: int(layout.sample_rate.number / layout.divisors[side]))
    for channel in core.channels:
        if channel.scan:
            channel.attributes["sampling_frequency"] = rate


def _tdd_engine(layout: BoardLayout) -> Device:
    """As in a Pluto's firmware 0.39: the DMAs run only if outputs 1 and 2 rest high and low.

    Their polarities act only once the engine has been on, and read as zero until they are written.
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
    """A Pluto in 2r2t mode; or an FMComms2, for a rate that only it has."""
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


def _adrv9009_gain(text: str) -> str:
    """Its driver drops the sign, and clamps the rest."""
    return ranged(abs(float(text.removesuffix(" dB"))), 0, 30, 0.5, " dB").value


def zu11eg(config: Config) -> BoardLayout:
    """With a profile loaded for the configured rate. Its DMA moves 128 bits at 332.9 MHz."""
    rate = fixed(round(config.radio.sample_rate_hz))
    layout = BoardLayout(16, link_budget.ADRV9009, sample_rate=rate, dma_bytes_per_s=16 * 332.9e6)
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
        chip = _transceiver(layout, f"adrv9009-phy{suffix}", los, settings)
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
