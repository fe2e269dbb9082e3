"""The manual and the advice agree with the table of boards."""

from pathlib import Path

import numpy as np

import testbed
from testbed.acquisition.reference_level import advice
from testbed.config.boards import BOARDS
from testbed.wording import format_hz
from tests.support import preset


def manual_row(model, board):
    def span(values, show, unit=""):
        return "By its firmware" if values is None else " to ".join(map(show, values)) + unit

    last = " above" if len(board.gain_bands) > 1 else ""
    gains = (
        span(gains, "{:g}".format) + (f" up to {format_hz(top)}" if top < np.inf else last)
        for top, gains in board.gain_bands
    )
    rate = "By its firmware" if board.rate_hz is None else format_hz(board.rate_hz[1])
    rate += f"; {format_hz(board.shared_rate_hz)} on more" if board.shared_rate_hz < np.inf else ""
    sends = span(board.transmit_gain_db, "{:g}".format) if board.ports else "None"
    cells = (
        f"`{model}`",
        board.channels,
        span(board.tuning_hz, format_hz),
        rate,
        "; ".join(gains),
        sends,
    )
    return f"| {' | '.join(map(str, cells))} |".replace(" -", " \N{MINUS SIGN}")


def test_the_manuals_table_is_the_table_of_boards():
    table = "\n".join(manual_row(*item) for item in BOARDS.items())
    page = Path(testbed.__file__).parents[1] / "docs/radios.md"
    assert table in page.read_text(encoding="utf-8"), f"Put this into {page.name}:\n{table}"


def test_advice_on_the_reference_stays_inside_the_boards_range():
    def advised(name, gain_db):
        return advice(preset(name, reference__transmit_gain_db=gain_db), 25)

    assert "to 31.5, its highest, and take 18 dB" in advised("x310-ubx", 25)
    assert "from 0 to 25" in advised("x310-ubx", None)
    assert "is at its highest" in advised("quadmxfe", -6)
