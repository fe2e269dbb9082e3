"""Each board's devices, and which of their attributes steer the samples."""

import errno
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import log10

from analysis.arrays import ComplexArray
from testbed.config.schema import Config
from testbed.emulator.iiod.context import Attribute, Channel, Device, choice, fixed, ranged, watched

#: The transmit gain at which the configured SNRs hold.
NOMINAL_TRANSMIT_DB = -20.0
MXFE_ADC_HZ = 4_000_000_000


@dataclass(frozen=True)
class Path:
    """One receive channel or transmit port. A gain of None means that the AGC is on."""

    tuned_hz: Callable[[], float]
    gain_db: Callable[[], float | None]


@dataclass
class Layout:
    """relocked: channels whose LO was just retuned. unsynchronized: those on another clock.

    feed: the transmit port behind an antenna, if any. The user's is 0, and the reference's 1.
    new_weights: of an analog stage, with the `time.monotonic` at which they were latched.
    interferer_reach_hz: how far a receiver can be mistuned and still hear them; 0 for the usual.
    """

    bits: int
    devices: list[Device] = field(default_factory=list)
    receive: list[Path] = field(default_factory=list)
    transmit: list[Path] = field(default_factory=list)
    sample_rate: Attribute = field(default_factory=lambda: fixed(0))
    receiver: Device = field(default_factory=lambda: Device(""))
    transmitter: Device = field(default_factory=lambda: Device(""))
    relocked: set[int] = field(default_factory=set)
    unsynchronized: set[int] = field(default_factory=set)
    feed: Callable[[int], int | None] = lambda antenna: antenna
    new_weights: tuple[ComplexArray, float] | None = None
    interferer_reach_hz: float = 0.0


def _data(count: int, output: bool, bits: int = 16, paired: bool = False) -> list[Channel]:
    names = [
        f"voltage{n // 2}_{'iq'[n % 2]}" if paired else f"voltage{n}" for n in range(2 * count)
    ]
    return [Channel(name, output, scan=f"le:S{bits}/16>>0") for name in names]


def _tones(ports: int) -> list[Channel]:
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
    layout: Layout,
    name: str,
    config: Config,
    rate: Attribute,
    los: Sequence[Channel],
    top_gain_db: float,
) -> Device:
    """A chip of two channels that starts, as real ones do, with its AGC on."""
    chip = Device(name, list(los))
    first, bandwidths = len(layout.receive), [ranged(18e6, 2e5, 2e8) for _ in range(2)]
    rx_lo, tx_lo = (lo.attributes["frequency"] for lo in (los[0], los[-1]))
    for index in range(2):
        mode = choice("slow_attack", "manual", "fast_attack", "hybrid")
        gain = ranged(config.radio.gain_db, -3, top_gain_db, 0.5, " dB")
        attenuation = ranged(NOMINAL_TRANSMIT_DB, -89.75, 0, 0.05, " dB")

        def only_by_hand(_: str, mode: Attribute = mode) -> None:
            if mode.value != "manual":
                raise OSError(errno.EOPNOTSUPP, "the AGC is on")

        def gain_db(mode: Attribute = mode, gain: Attribute = gain) -> float | None:
            return gain.number if mode.value == "manual" else None

        def transmit_gain_db(attenuation: Attribute = attenuation) -> float:
            return attenuation.number

        for output, own in enumerate(
            (
                {"gain_control_mode": mode, "hardwaregain": watched(gain, only_by_hand)},
                {"hardwaregain": attenuation},
            )
        ):
            shared = {"sampling_frequency": rate, "rf_bandwidth": bandwidths[output]}
            tracking = {
                "quadrature_tracking_en": choice("1", "0"),
                "rf_port_select": Attribute("A"),
            }
            chip.channels.append(Channel(f"voltage{index}", bool(output), own | shared | tracking))
        layout.receive.append(Path(lambda: rx_lo.number, gain_db))
        layout.transmit.append(Path(lambda: tx_lo.number, transmit_gain_db))
    if first:
        watched(rx_lo, lambda _: layout.relocked.update((first, first + 1)))
    layout.devices.append(chip)
    return chip


def _lo(index: int, name: str, config: Config) -> Channel:
    frequency = ranged(config.radio.tuned_hz, 47e6, 6e9)
    return Channel(
        f"altvoltage{index}", True, {"frequency": frequency, "powerdown": choice("0", "1")}, name
    )


def _ad9361_chip(layout: Layout, name: str, config: Config) -> Device:
    rate = ranged(30.72e6, 520833, 61.44e6)
    chip = _transceiver(
        layout, name, config, rate, [_lo(0, "RX_LO", config), _lo(1, "TX_LO", config)], 73
    )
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


def _add_converters(layout: Layout, receiver: Device, transmitter: Device) -> Layout:
    layout.receiver, layout.transmitter = receiver, transmitter
    layout.devices += [receiver, transmitter]
    return layout


def ad9361(config: Config) -> Layout:
    layout = Layout(bits=12)
    _ad9361_chip(layout, "ad9361-phy", config)
    transmitter = Device("cf-ad9361-dds-core-lpc", _data(2, True) + _tones(2))
    return _add_converters(layout, Device("cf-ad9361-lpc", _data(2, False, 12)), transmitter)


def fmcomms5(config: Config) -> Layout:
    layout = Layout(bits=12, unsynchronized={2, 3})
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
    layout.devices += [Device("cf-ad9361-B"), Device("cf-ad9361-dds-core-B", _tones(2))]
    transmitter = Device("cf-ad9361-dds-core-lpc", _data(4, True) + _tones(2))
    return _add_converters(layout, Device("cf-ad9361-A", _data(4, False, 12)), transmitter)


def zu11eg(config: Config) -> Layout:
    layout = Layout(bits=16, sample_rate=fixed(round(config.radio.sample_rate_hz)))
    channels = 8 if max(config.channels) > 3 else 4
    for suffix in ("", "-b", "-c", "-d")[: channels // 2]:
        los = [_lo(0, "TRX_LO", config)]
        chip = _transceiver(layout, f"adrv9009-phy{suffix}", config, layout.sample_rate, los, 30)
        chip.attributes |= {
            "ensm_mode": choice("radio_on", "radio_off"),
            "jesd204_fsm_ctrl": choice("1", "0"),
            "calibrate": choice("0", "1"),
            "calibrate_rx_phase_correction_en": choice("0", "1"),
        }
    layout.devices += [Device("hmc7044"), Device("hmc7044-car")]
    layout.devices += [Device("axi-adrv9009-rx-obs-hpc", _data(1, False, paired=True))]
    receiver = Device("axi-adrv9009-rx-hpc", _data(channels, False, paired=True))
    transmitter = Device("axi-adrv9009-tx-hpc", _data(channels, True) + _tones(channels))
    return _add_converters(layout, receiver, transmitter)


def _mxfe_path(
    layout: Layout, config: Config, index: int, output: bool, dsa: Attribute
) -> dict[str, Attribute]:
    alias = 0 if output else MXFE_ADC_HZ * round(config.radio.tuned_hz / MXFE_ADC_HZ)
    limit = 6e9 if output else MXFE_ADC_HZ / 2
    main, fine = ranged(config.radio.tuned_hz - alias, -limit, limit), ranged(0, -7.5e8, 7.5e8)
    scale = ranged(10 ** (NOMINAL_TRANSMIT_DB / 20), 0, 2, 2**-11)
    attributes = {
        "label": fixed(
            f"FDUC{index}->CDUC{index}->DAC{index}"
            if output
            else f"FDDC{index}->CDDC{index}->ADC{index}"
        ),
        "main_nco_frequency": main,
        "channel_nco_frequency": fine,
        "main_nco_phase": ranged(0, -180000, 180000),
        "channel_nco_phase": ranged(0, -180000, 180000),
        "sampling_frequency": layout.sample_rate,
    }

    def tuned_hz() -> float:
        return alias + main.number + fine.number

    if output:
        layout.transmit.append(Path(tuned_hz, lambda: 20 * log10(scale.number + 1e-9)))
        return attributes | {
            "channel_nco_gain_scale": scale,
            "dac_frequency": fixed(3 * MXFE_ADC_HZ),
        }
    layout.receive.append(Path(tuned_hz, lambda: dsa.number))
    return attributes | {"nyquist_zone": choice("odd", "even"), "adc_frequency": fixed(MXFE_ADC_HZ)}


def quadmxfe(config: Config) -> Layout:
    layout = Layout(bits=16, sample_rate=fixed(round(config.radio.sample_rate_hz)))
    dsa = ranged(config.radio.gain_db, -31.5, 0, 0.5, " dB")
    chips = [Device(f"axi-ad9081-rx-{number}") for number in range(4)]
    receiver = chips[3]
    receiver.channels = _data(16, False, paired=True)
    receiver.attributes["multichip_sync"] = ranged(0, 0, 10)
    for channel in receiver.channels:
        channel.attributes = {"label": fixed("buffer_only")}
    for chip in chips:
        for output in (False, True):
            for index in range(4):
                attributes = _mxfe_path(layout, config, index, output, dsa)
                for part, half in enumerate("iq"):
                    if chip is receiver and not output:
                        chip.channels[2 * index + part].attributes = attributes
                    else:
                        chip.channels.append(Channel(f"voltage{index}_{half}", output, attributes))
    gpio = Channel("voltage0", True, {"label": fixed("CTRL_IND"), "raw": choice("0", "1")})
    layout.devices += [*chips[:3], Device("one-bit-adc-dac", [gpio]), Device("hmc7043")]
    layout.devices += [Device("hmc425a", [Channel("voltage0", True, {"hardwaregain": dsa})])]
    transmitter = Device("axi-ad9081-tx-3", _data(16, True, paired=True) + _tones(16))
    return _add_converters(layout, receiver, transmitter)
