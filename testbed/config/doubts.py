"""This module warns of values that are valid, but wrong or risky by the makers' sources."""

from collections.abc import Iterator
from math import isclose

from testbed.config import board_rules, boards
from testbed.config.boards import Board, known_board
from testbed.config.radio_presets import PRESETS
from testbed.config.schema import Config
from testbed.config.tables import DeviceConfig
from testbed.wording import format_hz

ISM_BAND_HZ, ISM_CENTRE_HZ = (2.4e9, 2.4835e9), 2.45e9
#: pyadi-iio gives this for the Phaser, and so did our first preset.
WRONG_PHASER_SPACING_M = 0.015
#: The transmit gain of our first presets.
WEAK_PRESET_TRANSMIT_GAIN_DB = -20
#: The receive gains that our first presets paired with that transmit gain.
WEAK_PRESET_GAINS_DB = {"adrv9009-zu11eg": 20, "quadmxfe": -10}
#: A master clock above this is a slip, which is left for the driver to refuse.
HIGHEST_CLOCK_HZ = 1e10
#: Up to the first rate, an N310 is advised the second, which its 122.88 MHz clock gives evenly.
N310_NARROW_RATE_HZ, N310_ADVISED_RATE_HZ = 5e6, 3.84e6


def _phaser(config: Config) -> Iterator[str]:
    """Yield the warnings about a Phaser's element spacing, LO, carrier and IF."""
    radio, array = config.radio, config.array
    unstated = not array.is_placed and array.responses is None
    if unstated or isclose(array.spacing_m or 0, WRONG_PHASER_SPACING_M):
        pitch = f"{1000 * boards.PHASER_SPACING_M:g} mm"
        yield (
            f"The Phaser's elements are {pitch} apart, not {1000 * config.setup.spacing_m:.3g} mm, "
            f'which bends every angle. Set array.spacing_m = "{pitch}", and calibrate again.'
        )
    low_hz, high_hz = boards.PHASER_LO_HZ
    if not low_hz < radio.carrier_hz + radio.tuned_hz < high_hz:
        yield board_rules.phaser_lo_advice(radio.carrier_hz, radio.tuned_hz)
    elif not boards.PHASER_BAND_HZ[0] <= radio.carrier_hz <= boards.PHASER_BAND_HZ[1]:
        band = " to ".join(map(format_hz, boards.PHASER_BAND_HZ))
        yield f"The Phaser's antennas and filters pass {band}. Set radio.carrier_hz there."
    if radio.tuned_hz > boards.PHASER_TOP_IF_HZ:
        yield (
            f"The Phaser filters its IF at {format_hz(boards.PHASER_TOP_IF_HZ)}. Set "
            'radio.tuning_hz lower, such as "2.2 GHz".'
        )


def _receiver(config: Config) -> Iterator[str]:
    """Yield the warnings about the receiving radio."""
    radio, reference = config.radio, config.reference
    if radio.model == "phaser":
        yield from _phaser(config)
    if radio.model == "adrv9009-zu11eg":
        overload = board_rules.zu11eg_overload(config.chains, radio.sample_rate_hz)
        if overload:
            yield overload
    if radio.model == "n310" and radio.lo_sharing and radio.tuned_hz < boards.N310_LOW_BAND_HZ:
        yield (
            "Below 300 MHz an N310 mixes through a further LO of its own, so an external LO at "
            "twice the carrier tunes it wrongly. Set radio.lo_sharing = false."
        )
    weak = (
        reference.source == "radio" and reference.transmit_gain_db == WEAK_PRESET_TRANSMIT_GAIN_DB
    )
    if weak and radio.gain_db == WEAK_PRESET_GAINS_DB.get(radio.model):
        better = PRESETS[radio.model]
        yield (
            "Behind 40 dB of loss, these gains leave so wide a reference about 20 dB too weak. "
            f"Start from radio.gain_db = {better.gain_db} and transmit_gain_db = "
            f"{better.transmit_gain_db}."
        )


def _odd_decimation(device: DeviceConfig, board: Board, rate_hz: float) -> Iterator[str]:
    """Yield a warning if a USRP would divide its master clock by an odd factor."""
    if board.usrp is None or not board.usrp.clocks_hz:
        return
    try:
        clock_hz = float(device.options["master_clock_rate"])
    except (KeyError, ValueError):
        clock_hz = board_rules.master_clock_hz(board.usrp, rate_hz)
    if 0 < clock_hz < HIGHEST_CLOCK_HZ and board_rules.droops(clock_hz, rate_hz):
        factor = board_rules.decimation(clock_hz, rate_hz)
        usual = device.model == "n310" and rate_hz <= N310_NARROW_RATE_HZ and not device.options
        advised_hz = N310_ADVISED_RATE_HZ if usual else clock_hz / (factor + 1)
        yield (
            f"At {format_hz(rate_hz)} the {device.model} divides its {format_hz(clock_hz)} clock "
            f"by {factor}. An odd factor bypasses its half-band filters, so the band's edges droop "
            f'and alias. Set radio.sample_rate_hz = "{format_hz(advised_hz)}".'
        )


def band_edge(carrier_hz: float, rate_hz: float) -> Iterator[str]:
    """Yield a warning if a signal as wide as the sample rate crosses an edge of the ISM band."""
    crossed = [edge_hz for edge_hz in ISM_BAND_HZ if abs(carrier_hz - edge_hz) < rate_hz / 2]
    if crossed:
        fix = "It is too wide for that band, so send only into cables"
        if ISM_CENTRE_HZ + rate_hz / 2 <= ISM_BAND_HZ[1]:
            fix = f'Set radio.carrier_hz = "{format_hz(ISM_CENTRE_HZ)}", or send only into cables'
        yield (
            f"At {format_hz(carrier_hz)} part of the transmitted signal lies outside the ISM band, "
            f"which has an edge at {format_hz(crossed[0])}. {fix}."
        )


def _sender(config: Config, source: str, device: DeviceConfig, board: Board) -> Iterator[str]:
    """Yield the warnings about the signals that this radio transmits."""
    signals = config.sent_by(source)
    if signals:
        yield from band_edge(config.radio.carrier_hz, config.radio.sample_rate_hz)
    if signals and device.uri.strip().startswith("usb:"):
        yield (
            "At a usb: address a Pluto may go on transmitting if this program is killed, or its "
            'window is closed. Then unplug it; or use "ip:192.168.2.1", where it stops by itself.'
        )
    for name, signal in signals.items():
        gain_db = signal.transmit_gain_db
        if gain_db is not None and gain_db > board.clips_above_db:
            yield (
                f"Above {board.clips_above_db:g} dB the {board.title} amplifies digitally, and "
                f"peaks may clip. Lower {name}.transmit_gain_db, and take attenuation out of the "
                "cable instead."
            )
        elif board.usrp is None and gain_db == 0:
            yield (
                f"{name}.transmit_gain_db is 0, which is full power on the {device.model}, and not "
                "the lowest as on a USRP. Lower it, unless enough attenuation protects the inputs."
            )


def doubts(config: Config) -> list[str]:
    """Return the warnings for every radio that the configuration uses."""
    found: list[str] = []
    for source, device in config.devices.items():
        if (board := known_board(device.backend, device.model)) is not None:
            found += _receiver(config) if source == "radio" else ()
            found += _odd_decimation(device, board, config.radio.sample_rate_hz)
            found += _sender(config, source, device, board)
    return list(dict.fromkeys(found))
