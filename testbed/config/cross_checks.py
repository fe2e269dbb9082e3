"""These checks compare a configuration's TOML tables. Each raises ValueError, with the fix."""

from collections.abc import Sequence

from analysis.dsp.observation import check_paths
from captures.layout import MAX_FRAME_VALUES
from testbed.config import waveforms
from testbed.config.boards import GPIO, known_board
from testbed.config.emulator import PLAIN_SIGNALS
from testbed.config.hybrid import MAX_LOADED, PHASER_CHAIN_OF
from testbed.config.rig import RigTables


def _interferer_can_be_sent(config: RigTables) -> None:
    interferer, reference = config.interferer, config.reference
    if interferer is None:
        return
    edge_hz = config.radio.sample_rate_hz / 2
    if abs(interferer.tone_offset_hz or 0) >= edge_hz:
        raise ValueError(
            f"interferer.tone_offset_hz must lie within {edge_hz:g} Hz of the carrier, which "
            "is half of radio.sample_rate_hz"
        )
    if config.radio.backend == "emulator":
        return
    if config.radio.model == "phaser" and interferer.source == config.link.source == "radio":
        raise ValueError(
            "the Phaser has one transmitter behind a switch, so it cannot send the user and "
            'the interferer at once; set interferer.source = "external" for a 10 GHz source of '
            'your own, or "second" for a [second_radio] behind an upconverter, with its tuning_hz'
        )
    if config.share_a_port(interferer, config.link):
        raise ValueError(
            f"interferer.port and link.port are both {interferer.port}, so the interferer "
            "would come from the user's own antenna; give it another port, such as the "
            "reference's"
        )
    stated = interferer.angle_deg not in (None, reference.angle_deg)
    if stated and config.share_a_port(interferer, reference):
        raise ValueError(
            "the interferer uses the reference's antenna, which stands at reference.angle_deg "
            f"= {reference.angle_deg:g}; leave interferer.angle_deg out, or use another port"
        )


def _rig_is_whole(config: RigTables) -> None:
    """Check that the channels, the Phaser's wiring and the signals' sources fit together."""
    layout = config.layout
    if not len(config.channels) == len(set(config.channels)) == config.chains:
        raise ValueError(
            f"radio.channels must name {config.chains} different channels, one for each of "
            + ("array.elements" if layout is None else "the subarrays")
        )
    wired = layout and tuple(config.channels[chain] for chain in layout.chain_of)
    if config.radio.model == "phaser" and wired != PHASER_CHAIN_OF:
        raise ValueError(
            "the Phaser has array.elements = 8 and hybrid.subarrays = [[4, 5, 6, 7], "
            "[0, 1, 2, 3]]; start from `testbed init phaser`"
        )
    if config.radio.model == "phaser" and not (config.radio.inverted and config.radio.tuning_hz):
        raise ValueError(
            "the Phaser's mixer has its LO above the carrier; in [radio] set inverted = true, "
            'and tuning_hz to the Pluto\'s frequency, such as "2.2 GHz"'
        )
    for table, signal in config.signals.items():
        if signal.source == "second" and config.second_radio is None:
            raise ValueError(f'{table}.source is "second"; add a [second_radio] table')
        if config.radio.backend == "emulator" and signal.source in ("second", "external"):
            raise ValueError(f'{table}.source must be "radio" or "none" for the emulator')
    config.emulator.check_channels(config.array.elements, config.chains)


def _pins_exist(config: RigTables) -> None:
    """Check that the radio has the GPIO pins that are to carry a beam's index."""
    hybrid, radio = config.hybrid, config.radio
    if hybrid is None or not hybrid.gpio_pins or radio.backend == "emulator":
        return
    board = known_board(radio.backend, radio.model)
    if board is None or board.usrp is None:
        raise ValueError(
            "hybrid.gpio_pins needs a USRP in [radio]; on another radio, use --beamformer"
        )
    gpio = GPIO[board.usrp.kind]
    if hybrid.gpio_bank not in gpio.banks or max(hybrid.gpio_pins) >= gpio.pins:
        raise ValueError(
            f"the {radio.model} has the GPIO pins 0 to {gpio.pins - 1} on "
            f"{' and '.join(gpio.banks)}; choose hybrid.gpio_bank and hybrid.gpio_pins from those"
        )


def _bearings_are_seen(config: RigTables) -> None:
    """Refuse a bearing behind a uniform line, which cannot tell front from back."""
    emulator = config.emulator
    bearings: dict[str, Sequence[float | None]] = {
        "reference.angle_deg": [config.reference.angle_deg],
        "interferer.angle_deg": [config.interferer.angle_deg if config.interferer else None],
        "analysis.user_angle_deg": [config.analysis.user_angle_deg],
        "emulator.scene.bearings_deg": emulator.scene.bearings_deg or (),
        "emulator.user.bearing_deg": [emulator.user.bearing_deg],
        "emulator.reference.echo_angle_deg": [emulator.reference.echo_angle_deg],
    }
    behind = [
        f"{key} is {angle:g}"
        for key, angles in bearings.items()
        for angle in angles
        if angle is not None and abs(angle) > 90
        if config.array.responses is None or key == "reference.angle_deg"
    ]
    if behind and not config.setup.positions_m:
        raise ValueError(
            f"{' and '.join(behind)}, but a uniform line cannot tell front from back; give "
            "degrees from broadside between -90 and 90, or another shape in array.positions_m"
        )


def _waveform_suits_the_rig(config: RigTables) -> None:
    name, signal = config.link.waveform, config.emulator.scene.signal
    others = waveforms.rules()
    own = others.pop(name)
    for other, rules in others.items():
        is_filled_in = rules.table is not None and getattr(config, other) != rules.table()
        if is_filled_in and "waveform" not in config.link.model_fields_set:
            raise ValueError(f'[{other}] is used only with link.waveform = "{other}"; add that key')
        if signal == rules.neighbours_signal != own.neighbours_signal:
            raise ValueError(
                f'with link.waveform = "{name}", emulator.scene.signal = "{signal}" is called '
                f'"{own.neighbours_signal}"'
                if signal in PLAIN_SIGNALS
                else f'emulator.scene.signal = "{signal}" needs link.waveform = "{other}"'
            )
    own.check(config)
    dwells = config.hybrid.dwells + MAX_LOADED if config.hybrid else 1
    longest = max(dwells * own.frame_samples(config), config.reference.samples)
    if config.chains * longest > MAX_FRAME_VALUES:
        fix = "lower radio.sample_rate_hz" if own.table else "shorten the [link] slots"
        raise ValueError(
            f"a frame or the reference would pass {MAX_FRAME_VALUES} samples over all "
            f"elements; {fix} or reference.samples"
        )


def _paths_can_be_told_apart(config: RigTables) -> None:
    if config.analysis.paths is not None:
        check_paths(config.analysis.paths, config.array.elements)


CHECKS = (
    _interferer_can_be_sent,
    _rig_is_whole,
    _pins_exist,
    _bearings_are_seen,
    _waveform_suits_the_rig,
    _paths_can_be_told_apart,
)
