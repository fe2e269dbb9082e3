"""What a configuration's tables must agree on. Each check raises ValueError, with the mend."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from analysis.dsp.observation import check_paths
from captures.layout import MAX_FRAME_VALUES
from testbed.config.fields import FRAME_MARGIN
from testbed.config.hybrid import MAX_LOADED, PHASER_CHAIN_OF
from testbed.config.nr import NrConfig

if TYPE_CHECKING:
    from testbed.config.schema import Config


def _interferer_can_be_sent(config: "Config") -> None:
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


def _rig_is_whole(config: "Config") -> None:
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


def _bearings_are_seen(config: "Config") -> None:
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


def _waveform_suits_the_rig(config: "Config") -> None:
    signal = config.emulator.scene.signal
    if config.link.waveform == "ofdm":
        if "waveform" not in config.link.model_fields_set and config.nr != NrConfig():
            raise ValueError('[nr] is used only with link.waveform = "nr"; add that key')
        if signal == "pusch":
            raise ValueError('emulator.scene.signal = "pusch" needs link.waveform = "nr"')
        return
    if config.hybrid is not None:
        raise ValueError(
            'link.waveform = "nr" is not supported on a hybrid array; use "ofdm", or remove '
            "the [hybrid] table"
        )
    if signal == "qam":
        raise ValueError('beside an NR user, emulator.scene.signal = "qam" is called "pusch"')
    slot = 16 * config.nr.fft_size(config.radio.sample_rate_hz)  # With prefixes and margins.
    if config.chains * max(slot, config.reference.samples) > MAX_FRAME_VALUES:
        raise ValueError(
            f"a slot or the reference would pass {MAX_FRAME_VALUES} samples over all "
            "elements; lower radio.sample_rate_hz or reference.samples"
        )


def _tables_agree(config: "Config") -> None:
    link, elements = config.link, config.array.elements
    if config.analysis.paths is not None:
        check_paths(config.analysis.paths, elements)
    if link.waveform == "nr":  # The receiver counts a slot's snapshots, and refuses more.
        return
    available = link.snapshots * (link.blocks if config.hybrid else 1)
    if config.analysis.snapshots > available:
        raise ValueError(
            f"analysis.snapshots is {config.analysis.snapshots}, but a "
            f"{'dwell' if config.hybrid else 'block'}'s pilots give {available}; lower it, or "
            "raise link.pilot_symbols"
        )
    frame = link.symbols * (link.fft_size + link.cyclic_prefix) + 2 * FRAME_MARGIN
    frame *= config.hybrid.dwells + MAX_LOADED if config.hybrid else 1
    if config.chains * max(frame, config.reference.samples) > MAX_FRAME_VALUES:
        raise ValueError(
            f"a frame or the reference would pass {MAX_FRAME_VALUES} samples over all "
            "elements; shorten the [link] slots or reference.samples"
        )


CHECKS = (
    _interferer_can_be_sent,
    _rig_is_whole,
    _bearings_are_seen,
    _waveform_suits_the_rig,
    _tables_agree,
)
