"""The user's own driver sets the beams, and its faults cost neither frames nor a transmitter."""

import json
import socketserver
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import testbed
from captures import Capture
from testbed.radios.driver import as_driver
from testbed.radios.emulated import EmulatedRadio
from testbed.radios.rig import Rig
from tests.support import cli, cli_json, preset, refusal
from tests.test_manual import ROOT, blocks
from tests.testbed.radios.beams import BEAMS, codebook_in

SMALL = {"hybrid__dwells": 4, "link__source": "none", "reference__check_interval_s": 0}
SETTINGS = [f"--set={key.replace('__', '.')}={value}" for key, value in SMALL.items()]
FAULTY = """\
import sys, threading, time
calls = []
def connect():
    return set_weights
def set_weights(weights):
    calls.append(weights)
    if len(calls) > 9:
        {}
"""


def load(connect, weights=BEAMS[3], **keys):
    config = preset("analog", **keys)
    with Rig(config, (), driver=as_driver(connect, config)) as rig:
        return rig.load_weights(weights)


def test_the_manuals_driver_sends_each_dwells_weights_to_a_server(folder):
    heard = []

    class Array(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                heard.append(json.loads(line))
                self.wfile.write(b"OK\n")

    (code,) = (one.code for one in blocks(ROOT / "docs/radios.md") if one.saved_as == "mine.py")
    assert '("127.0.0.1", 5025)' in code
    with socketserver.TCPServer(("127.0.0.1", 0), Array) as server:
        server.timeout = 20
        threading.Thread(target=server.handle_request, daemon=True).start()
        Path("Mine.py").write_text(code.replace("5025", str(server.server_address[1])))
        cli("init", "analog")
        cli_json("capture", "--beamformer", "Mine.py:connect", "--frames", 1, *SETTINGS)
    applied = [np.multiply(one["gain"], np.exp(1j * np.radians(one["phase_deg"]))) for one in heard]
    with Capture("run.h5") as capture:
        np.testing.assert_allclose(capture[0].dwells["weights"].conj(), applied, atol=1e-6)


def test_a_driver_gets_the_index_or_the_weights_as_it_can_take_them(tmp_path):
    got, book = [], {"hybrid__codebook": codebook_in(tmp_path)}
    both = SimpleNamespace(load_beam=got.append, load_weights=got.append)
    for device, keys, wanted in [
        (got.append, book, 3),
        (got.append, {}, BEAMS[3]),
        (both, book, 3),
        (both, {}, BEAMS[3]),
        (SimpleNamespace(set_weights=got.append), book, BEAMS[3]),
    ]:
        np.testing.assert_allclose(load(lambda _, one=device: one, **keys), BEAMS[3], atol=1e-9)
        assert type(got[-1]) is type(wanted)
        np.testing.assert_allclose(got[-1], wanted, atol=1e-9)
    with pytest.raises(testbed.InputError, match=r"hybrid\.codebook"):
        load(lambda: SimpleNamespace(set_beam=got.append))
    with pytest.raises(testbed.InputError, match="returned None"):
        load(lambda: None)


def test_weights_that_are_read_back_count_and_a_status_does_not():
    np.testing.assert_allclose(load(lambda: np.conj), BEAMS[3].conj(), atol=1e-9)
    for status in (0, 130, True, "OK", np.int32(0)):
        as_set = load(lambda status=status: lambda _: status)
        np.testing.assert_allclose(as_set, BEAMS[3], atol=1e-9)


@pytest.mark.parametrize("answer", [False, [1] * 15, [np.nan] * 16, [90] * 16, [0] * 16, ["a"]])
def test_an_answer_that_is_no_weights_is_refused(answer):
    with pytest.raises(testbed.RunError, match="returned"):
        load(lambda: lambda _: answer)


def test_every_call_comes_from_one_thread_and_closing_follows_the_transmitters(monkeypatch, caplog):
    calls = []

    def note(name):
        return lambda *_: calls.append((name, threading.current_thread()))

    def close():
        note("close")()
        sys.exit(3)

    def connect():
        note("connect")()
        return SimpleNamespace(load_weights=note("set"), close=close)

    monkeypatch.setattr(EmulatedRadio, "silence", note("off"))
    load(connect)
    load(connect)
    assert [name for name, _ in calls[:4]] == ["connect", "set", "off", "close"]
    (thread,) = {thread for name, thread in calls if name != "off"}
    assert thread is not threading.current_thread()
    assert "while closing: SystemExit (3) at line" in caplog.text


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("__import__('json').loads('x')", "failed while setting the weights: JSONDecodeError"),
        ("sys.exit(0)", "SystemExit"),
        ("threading.Event().wait()", "hung while setting the weights"),
    ],
)
def test_a_fault_names_its_line_and_keeps_the_frames(folder, fault, words):
    Path("mine.py").write_text(FAULTY.format(fault))
    cli("init", "analog")
    given = ["--beamformer", "mine.py:connect", "--set", "radio.timeout_s=0.5", *SETTINGS]
    message = refusal("capture", *given, status=1)
    assert words in message
    assert f"line 8 of {folder / 'mine.py'}" in message
    with Capture("run.h5") as capture:
        assert len(capture) == 2


@pytest.mark.slow
def test_the_process_exits_with_clean_json_whatever_the_driver_does(folder):
    Path("mine.py").write_text(
        "import os, threading\n"
        "print('loading')\n"
        "def connect(config):\n"
        "    threading.Thread(target=threading.Event().wait, daemon=False).start()\n"
        "    while True:\n"
        "        os.write(1, b'from C'); print('waiting'); threading.Event().wait(0.05)\n"
    )
    cli("init", "analog")
    words = ["doctor", "--json", "--beamformer=mine.py:connect", "--set=radio.timeout_s=0.2"]
    done = subprocess.run(
        [sys.executable, "-m", "testbed", *words], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 1
    assert "hung while connecting" in json.loads(done.stdout)["findings"][-1]["text"]
    assert "from C" in done.stderr


@pytest.mark.slow
def test_calibrate_and_campaign_use_the_driver(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda figure, renderer: None)
    calls = []
    config = preset("hybrid", array__elements=8, hybrid__chains=2, hybrid__dwells=4)
    given = {"vary": {"radio.gain_db": [0]}, "frames": 1, "estimators": "ls"}
    done = testbed.campaign(
        config, tmp_path, beamformer=lambda: calls.append(None) or np.copy, **given
    )
    assert not done.failures
    assert len(calls) == 2  # Once to calibrate, and once to capture.


def test_a_file_cannot_name_code_and_a_digital_array_takes_none(folder):
    Path("mine.py").write_text("open('ran', 'w')")
    assert "digital" in refusal("calibrate", "--beamformer", "mine.py:connect")
    cli("init", "analog")
    assert "never loaded" in refusal("doctor", "--set", "hybrid.beamformer=mine.py:connect")
    assert "mine.py:connect" in refusal("doctor", "--beamformer", "mine.py")
    assert not Path("ran").exists()


@pytest.mark.iio
def test_an_adi_board_receives_on_one_channel_and_goes_silent_after_a_fault(tmp_path):
    def set_weights(weights):
        was_on.append(server.board.transmitting)
        if len(was_on) > 12:
            raise OSError("unplugged")

    was_on, keys = [], {"array__elements": 4, "hybrid__chains": 1, "hybrid__dwells": 4}
    with testbed.emulate(preset("ad9361")) as server:
        config = preset("ad9361", radio__uri=server.uri, **keys)
        with pytest.raises(testbed.RunError, match=r"unplugged.*frames so far are safe"):
            testbed.capture(config, tmp_path / "run.h5", beamformer=lambda: set_weights)
        assert was_on[-1]
        assert not server.board.transmitting
