"""A board's faults are counted, and cost only their own buffers."""

import gc
import weakref

import pytest

import testbed
from captures import Capture
from testbed.radios.base import RadioFaultError
from tests.testbed.radios.iio.served import listener

pytestmark = pytest.mark.iio


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("short", "short-read"),
        ("timeout", "timeout"),
        ("drop", "link-lost"),
        ("silence", "link-lost"),
    ],
)
def test_a_fault_costs_one_buffer_and_is_counted(serve, tmp_path, fault, kind):
    config, board = serve("ad9361", radio__timeout_s=1)
    board.faults += [None] * 3 + [fault]
    summary = testbed.capture(config, tmp_path / "run.h5", frames=5)
    with Capture(tmp_path / "run.h5") as capture:
        assert [(event.frame, event.kind) for event in capture.events()] == [(2, kind)]
    assert (summary.frames, summary.events, board.transmitting) == (5, {kind: 1}, False)


def test_a_frame_that_lost_samples_is_dropped(serve, tmp_path):
    config, board = serve(
        "ad9361",
        emulator__scene__interferers=0,
        emulator__scene__fading=False,
        emulator__user__rays=1,
    )
    board.faults += [None] + [None, "overflow"] * 12
    summary = testbed.capture(config, tmp_path / "run.h5", frames=25)
    # In three of the twelve bursts the gap misses the frame. Every other one is named as a loss.
    assert summary.events == {"no-frame": 9, "samples-lost": 9}
    # A frame with a gap inside would have its data slot at the wrong place.
    assert testbed.analyze(tmp_path / "run.h5", estimators="mrc").estimators["mrc"].sinr_db > 12


def test_the_overflow_flag_of_a_sound_board_is_no_fault(serve):
    diagnosis = testbed.doctor(serve("ad9361")[0])
    assert [finding.text for finding in diagnosis.findings if finding.status != "ok"] == []


def test_a_closed_radio_lets_go_of_its_context_though_its_fault_is_still_held(serve):
    """Over USB a second context cannot be opened until the first is gone."""
    config, board = serve("ad9361")
    radio = listener(config)
    context = weakref.ref(radio._board.device.ctx)
    board.faults.append("timeout")
    gc.disable()
    try:
        with pytest.raises(RadioFaultError) as held:
            radio.receive(64)
        radio.close()
        assert (context(), held.value.kind) == (None, "timeout")
    finally:
        gc.enable()
