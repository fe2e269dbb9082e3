"""These checks refuse what a known board can never do, without opening a radio."""

import math
from collections.abc import Mapping

from testbed.config import board_rules
from testbed.config.boards import BOARDS, Board, Span, known_board
from testbed.config.tables import DeviceConfig, RadioConfig, SourceConfig
from testbed.errors import InputError
from testbed.radios.base import RadioRequest
from testbed.wording import format_hz

#: The highest transmit gain of an ADI board that cannot be a USRP's lowest.
ALMOST_FULL_DB = -0.25


def board_of(device: DeviceConfig) -> Board:
    """Return the facts of a built-in back end's board. Raise InputError for an unknown model."""
    board = known_board(device.backend, device.model)
    if board is None:
        models = ", ".join(name for name, one in BOARDS.items() if one.backend == device.backend)
        raise InputError(
            f"The {device.backend} back end has no model {device.model!r}. Use one of {models}."
        )
    return board


def check_range(
    key: str, value: float, span: Span, what: str = "this board", otherwise: str = ""
) -> None:
    """Raise InputError if a setting lies outside the span, whose ends are allowed.

    key: the setting's name, which ends in its unit, "_db" or "_hz".
    what: the thing that has this range, in words.
    otherwise: a sentence that offers another fix.
    """
    low, high = span
    if low <= value <= high:
        return
    if key.endswith("_db"):
        asked, allowed = f"{value:g} dB", f"{low:g} to {high:g} dB"
    else:
        asked, allowed = format_hz(value), f"{format_hz(low)} to {format_hz(high)}"
    message = f"{key} is {asked}, but {what} takes {allowed}. Set it inside that range."
    raise InputError(f"{message} {otherwise}".strip())


def check_tuning(
    settings: RadioConfig, span: Span, toml_table: str = "radio", what: str = "this board"
) -> None:
    """Raise InputError if the radio would be tuned outside the span, which is in Hz.

    toml_table: the radio's own in the configuration, for the message.
    """
    if settings.tuning_hz:
        check_range(f"{toml_table}.tuning_hz", settings.tuned_hz, span, what)
        return
    converter = (
        f"Behind a frequency converter, set {toml_table}.tuning_hz to the radio's own frequency."
    )
    check_range("radio.carrier_hz", settings.tuned_hz, span, what, converter)


def gain_room_db(settings: RadioConfig) -> Span:
    """Return by how many dB the receive gain can still be lowered, and by how many raised."""
    board = known_board(settings.backend, settings.model)
    low_db, high_db = board.gain_db(settings.tuned_hz) if board else (-math.inf, math.inf)
    return settings.gain_db - low_db, high_db - settings.gain_db


def held_samples(device: DeviceConfig) -> int | None:
    """Return the most samples in one buffer, over all its channels; None if it has no limit."""
    board = known_board(device.backend, device.model)
    if board is None or board.held_samples is None:
        return None
    held = device.options.get("held_samples", board.held_samples)
    if not isinstance(held, int) or held < 1:
        raise InputError(
            f"options.held_samples must be a whole number, such as {board.held_samples}."
        )
    return held


def check_buffer(device: DeviceConfig, samples: int, channels: int, output: bool) -> None:
    """Raise InputError if the board cannot hold that many samples of that many channels.

    output: whether the buffer is to be sent, and not received.
    """
    held = held_samples(device)
    if held is not None and samples * channels > held:
        raise InputError(
            f"The {device.model} holds {held // channels} samples of {channels} channels, and "
            f"{samples} are to be {'sent' if output else 'received'} in one piece. Lower "
            "reference.samples, shorten the frame in [link], or use fewer channels. For a board "
            "that was set up to hold more, see options.held_samples in `testbed docs radios-adi`."
        )


def check_signals(
    device: DeviceConfig, signals: Mapping[str, SourceConfig], first: DeviceConfig
) -> None:
    """Refuse a port that the board lacks, and a gain that would mean full power unasked.

    signals: those that it sends, by TOML table.
    first: the [radio], whose preset the gains came from.
    """
    board = board_of(device)
    for name, signal in signals.items():
        if not board.ports:
            raise InputError(
                f'{name}.source must be "external" or another radio: the {device.model} only '
                "receives."
            )
        # Networked USRPs can be joined into one radio, with the ports of them all.
        if signal.port >= board.ports and (board.usrp is None or board.usrp.is_usb):
            raise InputError(
                f"{name}.port is {signal.port}, but the {device.model} has only the transmit ports "
                f"0 to {board.ports - 1}. Choose one of those."
            )
        key, gain_db = f"{name}.transmit_gain_db", signal.transmit_gain_db
        # A USRP takes a gain below its range as the lowest, which is safe, and warns.
        if gain_db is not None and (board.usrp is None or gain_db > 0):
            check_range(key, gain_db, board.transmit_gain_db, f"the {device.model}")
        if gain_db == 0 and board.usrp is None and first.backend == "uhd":
            raise InputError(
                f"{key} is 0. That is the lowest on a USRP, but full power on the {device.model}, "
                f"which sends this signal. Give it from {board.transmit_gain_db[0]:g}, its lowest, "
                f"up to {ALMOST_FULL_DB:g}."
            )


def check_settings(
    toml_table: str, request: RadioRequest, signals: Mapping[str, SourceConfig]
) -> None:
    """Refuse all that lies outside the board's ranges, though the radio might only clip it.

    toml_table: the radio's own in the configuration.
    signals: those that it sends, by TOML table.
    """
    settings = request.settings
    board, model = board_of(settings), f"the {settings.model}"
    if board.tuning_hz is not None:
        check_tuning(settings, board.tuning_hz, toml_table, model)
    if board.rate_hz is not None and board.usrp is None:
        check_range("radio.sample_rate_hz", settings.sample_rate_hz, board.rate_hz, model)
    if request.channels:
        where = f" at {format_hz(settings.tuned_hz)}" if len(board.gain_bands) > 1 else ""
        span = board.gain_db(settings.tuned_hz)
        check_range("radio.gain_db", settings.gain_db, span, model + where)
    frequencies = settings.carrier_hz, settings.tuned_hz
    if settings.model == "phaser" and not board_rules.phaser_lo_is_reached(*frequencies):
        raise InputError(board_rules.phaser_lo_advice(*frequencies))
    for name, signal in signals.items():
        if (gain_db := signal.transmit_gain_db) is not None:
            check_range(f"{name}.transmit_gain_db", gain_db, board.transmit_gain_db, model)
