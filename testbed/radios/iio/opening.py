"""This module opens an ADI board, once it is known to be the configured one and to be free."""

from contextlib import ExitStack
from typing import Any

from testbed.errors import InputError, RunError
from testbed.radios.base import Radio, RadioRequest
from testbed.radios.iio import library
from testbed.radios.iio.board import Board
from testbed.radios.iio.claim import check_buffers_free, claim
from testbed.radios.iio.failures import as_faults
from testbed.radios.iio.mxfe import QuadMxfe
from testbed.radios.iio.phaser import Phaser
from testbed.radios.iio.radio import IioRadio
from testbed.radios.iio.transceivers import Ad9361, Fmcomms5, Zu11eg
from testbed.radios.limits import board_of

BOARD_CLASSES: dict[str, type[Board]] = {
    "ad9361": Ad9361,
    "fmcomms5": Fmcomms5,
    "quadmxfe": QuadMxfe,
    "adrv9009-zu11eg": Zu11eg,
    "phaser": Phaser,
}


def _check_devices(uri: str, present: set[str], request: RadioRequest) -> None:
    """Refuse a board that lacks any of the configured model's IIO devices.

    The message tells another kind of board from the right one whose firmware did not start fully.
    """
    needs = {
        name: {*board.chip_names(request), board.receiver, board.transmitter}
        for name, board in BOARD_CLASSES.items()
    }
    model, found = request.settings.model, ", ".join(sorted(present)) or "no devices"
    if present >= needs[model]:
        return
    others = [name for name, needed in needs.items() if present >= needed]
    if not others and present & needs[model]:
        raise RunError(
            f"A board answers at {uri}, so the address is right, but it lacks "
            f"{', '.join(sorted(needs[model] - present))}. Check that its firmware or SD card is "
            "for this board with this many channels, and that the RF board is seated. `dmesg` on "
            "the board says why a driver did not start."
        )
    fix = "Check the address; if it is right, the board's firmware did not start its radio."
    if others:
        fix = f"Start from `testbed init {others[0]}`."
    raise InputError(
        f"The board at {uri} is not the configured {model} with {len(request.channels)} channels: "
        f"it has {found}. {fix}"
    )


def _check_board(iio: Any, uri: str, request: RadioRequest) -> None:
    """Refuse a board that is not the configured one, or is in use, on a passing connection."""
    context, board = library.connect(iio, uri), BOARD_CLASSES[request.settings.model]
    _check_devices(uri, library.device_names(context), request)
    check_buffers_free(iio, context, uri, (board.receiver, board.transmitter))


def _set_up(adi: Any, uri: str, request: RadioRequest, claimed: ExitStack) -> Radio:
    """Configure the board as a radio, and put pyadi-iio's errors into the user's words."""
    with as_faults("being set up"):
        try:
            return IioRadio(BOARD_CLASSES[request.settings.model](adi, uri, request), claimed)
        except ValueError as error:
            raise InputError(f"The board refused a setting: {error}.") from error
        except (KeyError, AttributeError) as error:
            raise RunError(f"The board's firmware lacks a setting ({error}). Update it.") from error
        except Exception as error:
            if type(error) is not Exception:  # pyadi-iio raises the bare class.
                raise
            raise RunError(f"pyadi-iio could not open the board at {uri}: {error}.") from error


def open_radio(request: RadioRequest) -> Radio:
    """Claim, check and configure the board at the request's address, and return it as a radio."""
    board_of(request.settings)  # It refuses a model that is not known.
    uri = library.checked_uri(request.settings.uri)
    adi, iio = library.load()
    with ExitStack() as on_failure:
        claimed = on_failure.enter_context(claim(uri))
        _check_board(iio, uri, request)
        radio = _set_up(adi, uri, request, claimed)
        on_failure.pop_all()
    return radio
