"""The table of boards, and what follows from it with no radio open."""

import sys
from pathlib import Path

import numpy as np
import pytest

import testbed
from analysis.dsp.delay import shift_frequency
from analysis.numerics import complex_normal
from testbed.acquisition.lost_samples import follows
from testbed.acquisition.reference_level import advice
from testbed.config.boards import BOARDS
from testbed.config.presets import preset_names
from testbed.radios.plan import check_before_transmitting
from testbed.runners import batches
from testbed.waveforms.reference import reference_sequence
from testbed.wording import format_hz
from tests.support import preset

PLUTO = {"backend": "iio", "model": "ad9361", "uri": "ip:127.0.0.1:1"}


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


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_is_inside_its_boards_limits_and_never_says_0_db(name):
    config = preset(name)
    check_before_transmitting(config.changed({"radio.uri": "127.0.0.1"}))
    assert 0 not in [signal.transmit_gain_db for signal in config.signals.values()]


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("x410", {"radio__carrier_hz": 433e6, "radio__gain_db": 50}, "433 MHz takes 0 to 38 dB"),
        ("ad9361", {"radio__gain_db": 72}, "2.45 GHz takes -3 to 71 dB"),
        (
            "x310-twinrx",
            {"second_radio": PLUTO, "link__source": "second", "link__transmit_gain_db": 0},
            "full power on the ad9361",
        ),
        (
            "phaser",
            {"second_radio": PLUTO, "interferer": {"source": "second"}},
            "converter, set second_radio.tuning_hz",
        ),
        ("nr-ad9361", {"radio__options": {"held_samples": 2**17}}, "to be sent in one piece"),
        ("quadmxfe", {"reference__samples": 2**16}, "to be received in one piece"),
    ],
)
def test_what_a_board_cannot_do_is_refused_with_no_radio(name, keys, words):
    with pytest.raises(testbed.InputError, match=words):
        check_before_transmitting(preset(name, radio__uri="127.0.0.1", **keys))


def test_an_nr_loop_that_the_kernel_would_cut_is_refused():
    keys = {"radio.model": "adrv9009-zu11eg", "radio.sample_rate_hz": 245.76e6}
    wide = preset("nr-ad9361").changed(keys | {"nr.subcarrier_spacing_hz": 120e3})
    with pytest.raises(testbed.InputError, match="holds 2097152 samples of 2 channels"):
        check_before_transmitting(wide)
    check_before_transmitting(wide.changed({"radio.options": {"held_samples": 2**24}}))


def test_advice_on_the_reference_stays_inside_the_boards_range():
    def advised(name, gain_db):
        return advice(preset(name, reference__transmit_gain_db=gain_db), 25)

    assert "to 31.5, its highest, and take 18 dB" in advised("x310-ubx", 25)
    assert "from 0 to 25" in advised("x310-ubx", None)
    assert "is at its highest" in advised("quadmxfe", -6)


@pytest.mark.parametrize("offset", [0.016, -0.038, 0.12])
def test_lost_samples_are_seen_between_radios_whose_oscillators_are_far_apart(rng, offset):
    loop = reference_sequence()
    whole = shift_frequency(np.resize(loop, (1, 9000)), offset)
    whole = whole / whole.std() + 0.1 * complex_normal(rng, *whole.shape)
    assert follows(whole, loop) is True
    assert follows(np.delete(whole, range(4000, 4300), axis=1), loop) is False


def test_windows_gets_no_more_workers_than_python_allows_there(monkeypatch):
    asked = []
    monkeypatch.setattr(batches, "sys", type(sys)("sys"))
    batches.sys.platform = "win32"
    pool = type("Pool", (), {"submit": print, "shutdown": lambda *_, **__: None})
    monkeypatch.setattr(batches, "ProcessPoolExecutor", lambda n, *_: asked.append(n) or pool())
    with batches.Runner(128) as runner:
        runner.start_workers()
    assert asked == [61]
