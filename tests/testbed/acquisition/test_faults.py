"""Faults at run time: of the radio, of the terminal, and of the calibration's checks."""

import os
import signal
import threading
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import testbed
from calibration import CalibrationError
from calibration.tracking import Checker
from captures import Capture
from captures.interrupts import deferred_interrupts
from captures.writer import CaptureWriter
from testbed.acquisition import stream as streams
from testbed.acquisition.stream import Stream
from testbed.capture_calibration import track_of
from testbed.events import LINK_LOST
from testbed.feedback import Warnings
from testbed.radios import rig as rigs
from testbed.radios.base import RadioFaultError
from testbed.radios.emulated import EmulatedRadio
from testbed.radios.rig import Rig
from testbed.runners.analysis_plan import plan_analysis
from testbed.runners.live import LiveRun
from testbed.runners.playback import _growing
from tests.support import preset, small_rig, start, wait_for

needs_hangup = pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="there is no SIGHUP here")
NEVER, REOPENED = "not checked since the radio was opened", "was opened again at"


@pytest.fixture
def fail(monkeypatch):
    """Makes the next calls of a method fail, each with its kind of fault. None lets one pass."""
    monkeypatch.setattr(streams, "RECONNECT_PAUSE_S", 0)

    def arm(method, kinds, owner=EmulatedRadio):
        real, left = getattr(owner, method), list(kinds)

        def faulty(*args):
            if left and (kind := left.pop(0)):
                raise CalibrationError(kind) if owner is Checker else RadioFaultError(kind, kind)
            return real(*args)

        monkeypatch.setattr(owner, method, faulty)

    return arm


@pytest.fixture
def bench(monkeypatch):
    """A rig whose reference is on a second radio, and the set of radios that are transmitting."""
    on_air = set()

    def open_radio(request):
        radio = EmulatedRadio(small_rig(), 1, False)
        radio.name = "radio" if request.channels else "second"
        return radio

    monkeypatch.setattr(rigs, "open_hardware", open_radio)
    monkeypatch.setattr(EmulatedRadio, "transmit", lambda radio, *_: on_air.add(radio.name))
    monkeypatch.setattr(EmulatedRadio, "silence", lambda radio: on_air.discard(radio.name))
    config = small_rig(
        radio__backend="lab",
        second_radio__backend="lab",
        link__source="radio",
        reference__source="second",
    )
    stream = Stream(Rig(config, (config.link, config.reference)))
    stream.send(config.reference)
    return stream, on_air


@pytest.mark.parametrize("kinds", [["timeout"], [None, "busy"], ["timeout"] * 3, [LINK_LOST]])
@pytest.mark.parametrize("resume", [False, True])
def test_switching_the_reference_off_is_tried_until_it_works(bench, fail, kinds, resume):
    stream, on_air = bench
    fail("silence", kinds)
    stream.send(stream.rig.config.link if resume else None)
    assert on_air == ({"radio"} if resume else set())


def test_a_transmitter_that_stays_on_stops_the_run_and_is_reported(bench, fail):
    stream, _ = bench
    fail("silence", ["busy"] * 99)
    with pytest.raises(testbed.RunError, match="6 times"):
        stream.send(None)
    with pytest.raises(testbed.RunError, match="may still be transmitting"):
        stream.rig.close()


def test_a_time_out_on_closing_leaves_no_transmitter_on(bench, fail):
    stream, on_air = bench
    fail("silence", ["timeout"] * 2)
    stream.rig.close()
    assert not on_air


def test_inputs_on_loads_are_on_loads_after_a_reconnection(fail):
    with Rig(small_rig(emulator__scene__rot_db=30), ()) as rig:
        stream = Stream(rig)
        rig.terminate(True)
        quiet = stream.insist(4096).samples.var()
        fail("receive", [LINK_LOST])
        assert stream.insist(4096).samples.var() == pytest.approx(quiet, rel=0.1)


@needs_hangup
@pytest.mark.parametrize("ignored", [False, True])
def test_a_hangup_is_deferred_and_hides_no_other_signal(ignored):
    heard = []
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN if ignored else lambda *_: heard.append(1))
    try:
        with pytest.raises(KeyboardInterrupt), deferred_interrupts():  # noqa: PT012
            signal.raise_signal(signal.SIGHUP)
            signal.raise_signal(signal.SIGINT)
            heard.append(0)
    finally:
        signal.signal(signal.SIGHUP, before)
    assert heard == ([0] if ignored else [0, 1])


def test_interrupts_are_deferred_where_there_is_no_hangup(monkeypatch):
    monkeypatch.delattr(signal, "SIGHUP", raising=False)
    with pytest.raises(KeyboardInterrupt), deferred_interrupts():  # noqa: PT012
        signal.raise_signal(signal.SIGINT)
        reached = True
    assert reached


@pytest.mark.parametrize("words", [[], ["--online", "--estimators=ls"]])
@pytest.mark.slow
def test_a_capture_outlives_the_reader_of_its_output(folder, words):
    (folder / "testbed.toml").write_text("array.elements = 4\n")
    reader, writer = os.pipe()
    os.close(reader)
    with start("capture", "--frames=3", "--seed=1", *words, stdout=writer, stderr=writer) as run:
        os.close(writer)
    with Capture("run.h5") as capture:
        assert (run.returncode, capture.complete, len(capture)) == (0, True, 3)


@needs_hangup
def test_a_terminal_that_is_closed_leaves_the_file_finished(folder):
    (folder / "testbed.toml").write_text("array.elements = 4\n")
    window, terminal = os.openpty()
    options = {"stdout": terminal, "stderr": terminal}
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
    with start("capture", "--duration=60", "--seed=1", **options) as run:
        signal.signal(signal.SIGHUP, before)
        os.close(terminal)
        wait_for(lambda: (folder / "run.h5").exists() and testbed.inspect("run.h5").frames > 1)
        os.close(window)
        for _ in range(2):  # One comes from the shell, and one from the kernel.
            run.send_signal(signal.SIGHUP)
    with Capture("run.h5") as capture:
        assert (run.returncode, capture.complete) == (0, True)


def said(warnings):
    return [words for words in (NEVER, REOPENED) for text in warnings if words in text]


def assert_all_say(expected, summary):
    assert said(summary.warnings) == said(testbed.inspect(summary.path).warnings) == expected


@pytest.mark.parametrize(
    "keys", [{"reference__check_interval_s": 0}, {"reference__source": "none"}]
)
def test_a_calibration_with_no_checks_is_reported_everywhere(run, tmp_path, keys):
    path = tmp_path / "a.h5"
    summary = testbed.capture(
        small_rig(**keys), path, calibration=run.calibration, frames=2, seed=1
    )
    assert_all_say([NEVER], summary)
    for result in (
        testbed.analyze(path, estimators="ls"),
        testbed.replay(path, estimators="ls"),
        testbed.replay(path, estimators="ls", follow=True),
        testbed.export(path, tmp_path / "a.npy", calibrated=True),
    ):
        assert said(result.warnings) == [NEVER]


@pytest.mark.parametrize(
    ("bursts", "checks", "expected"),
    [
        ([], ["spoilt"] * 9, [NEVER]),
        ([], ["spoilt"], []),  # The closing check is of the same connection.
        ([None] * 3 + [LINK_LOST], [], []),
        ([None] * 3 + [LINK_LOST], [None] + ["spoilt"] * 9, [REOPENED]),
        ([None] * 3 + [LINK_LOST], [None, "spoilt"], [REOPENED]),  # The closing check is too late.
        ([None] * 3 + [LINK_LOST], ["spoilt"], [NEVER]),
        ([None] * 3 + ["timeout"] * 3, [None] + ["spoilt"] * 9, [REOPENED]),
        ([None] * 3 + ["timeout"] * 2, [None] + ["spoilt"] * 9, []),
        ([None] * 5 + [LINK_LOST], [None, "spoilt"], []),  # No frame follows.
    ],
)
def test_each_connection_needs_its_own_check(run, tmp_path, fail, bursts, checks, expected):
    fail("receive", bursts)
    fail("check", checks, Checker)
    options = {"calibration": run.calibration, "frames": 4, "seed": 3}
    assert_all_say(expected, testbed.capture(run.config, tmp_path / "a.h5", **options))


def test_a_link_that_drops_just_after_a_check_is_checked_before_any_frame(run, tmp_path, fail):
    fail("transmit", [None, LINK_LOST])
    testbed.capture(run.config, tmp_path / "a.h5", calibration=run.calibration, frames=1, seed=3)
    with Capture(tmp_path / "a.h5") as capture:
        assert capture.checks()[1]["time_s"] < capture[0].time_s


def test_a_hybrid_array_reports_its_unchecked_chains(tmp_path, fail):
    config = preset("hybrid", array__elements=8)
    options = {
        "calibration": testbed.calibrate(config, tmp_path / "cal.h5"),
        "frames": 1,
        "seed": 1,
    }
    assert_all_say([], testbed.capture(config, tmp_path / "a.h5", **options))
    fail("check", [None] + ["spoilt"] * 9, Checker)
    fail("receive", [None] * 3 + [LINK_LOST])
    assert_all_say([REOPENED], testbed.capture(config, tmp_path / "b.h5", **options))
    assert_all_say([NEVER], testbed.capture(config, tmp_path / "c.h5", **options))


def copy_of(run, path, checks, events=(), **changes):
    """The first frame of the run, with other checks and events."""
    with Capture(run.capture) as source:
        header, frame = replace(source.header, **changes), source[0]
    with CaptureWriter(path, header, frame.truth) as writer:
        for check in checks:
            writer.add_check(check)
        for kind in events:
            writer.log(0.0, kind)
        writer.append(frame)
    return path


def test_an_import_needs_no_check(run, tmp_path):
    path = copy_of(run, tmp_path / "a.h5", [], radio={"backend": "import"})
    assert testbed.inspect(path).warnings == ()


def test_a_file_that_is_followed_may_yet_get_its_check(run, tmp_path):
    with Capture(copy_of(run, tmp_path / "a.h5", [], ["check-failed"])) as capture:
        for growing, expected in ((True, []), (False, [NEVER])):
            track_of(capture, None, False, warnings := Warnings(), growing=growing)
            assert said(warnings.messages) == expected


def test_a_follower_takes_each_check_and_event_once(run, tmp_path):
    with Capture(run.capture) as source:
        good = source.checks()[0]
    blank = {name: np.zeros_like(value) for name, value in good.items()}  # As a damaged row reads.
    unheard = good | {"response": blank["response"]}
    rows = [blank, unheard, good, *(good | {"time_s": t, "fresh": False} for t in (1.0, 2.0))]
    early = copy_of(run, tmp_path / "early.h5", rows[:3])
    analysis = plan_analysis([early], None, False, {}, Warnings(), True)
    live = LiveRun(analysis.receiver(), [], Warnings(), causal=False)
    live.start(analysis.captures[0])
    with Capture(copy_of(run, tmp_path / "late.h5", rows, ["", "busy"])) as capture:
        assert list(_growing(capture, live, threading.Event())) == [0]
        assert (live.plan.track.checks, live.events) == (3, Counter(["busy"]))
        assert capture.take_checks() == capture.take_events() == []
