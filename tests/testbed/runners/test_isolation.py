"""An estimator that crashes, hangs or prints from C harms neither the run nor its capture."""

import json
import multiprocessing
import os
import signal
import sys
from pathlib import Path

import pytest

import testbed
from testbed.runners import batches, processes
from tests.support import preset, refusal, start, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="It uses Linux's C library.")
MINE = """
import ctypes, os
import numpy as np
import analysis
C = ctypes.PyDLL(None)  # Its calls keep the interpreter's lock.
C.printf(b"loading\\n")
def chatty(y, n):
    C.printf(b"working\\n")
    return y @ y.conj().T - np.eye(len(y))
def crash(y, n): os._exit(7)
def hang(*given):
    open(f"hung-{os.getpid()}", "w").close()
    while True: C.sleep(100)
def crash_once(slot):
    if not os.path.exists("crashed"):
        open("crashed", "w").close()
        os._exit(7)
    return [np.zeros((8, 8))]
CRASH = analysis.Estimator("crasher", "", on_dwells=crash_once)
HANG = analysis.Estimator("hanger", "", on_dwells=hang)
"""


@pytest.fixture(autouse=True)
def mine(folder):
    (folder / "mine.py").write_text(MINE)


def hung():
    """The processes that have begun to hang, and are still there."""
    states = [Path(f"/proc/{one.name[5:]}/stat") for one in Path().glob("hung-*")]
    return [one for one in states if one.exists() and ") Z" not in one.read_text()]


@pytest.mark.slow
def test_what_c_prints_stays_out_of_the_json_and_a_doubt_gets_in(run):
    with start("analyze", run.capture, "--estimators=mine.py:chatty", "--json") as process:
        printed, told = process.communicate()
    assert any("chatty returned an indefinite" in one for one in json.loads(printed)["warnings"])
    assert "loading" in told
    assert "working" in told


def test_a_crash_is_named_without_workers(run):
    told = refusal("analyze", run.capture, "--estimators=mine.py:crash", "--workers=1")
    assert "estimator crash died (exit status 7)" in told


def test_a_crash_is_named_among_workers(run, monkeypatch):
    monkeypatch.setattr("testbed.procedures.replay.BLOCKS_WORTH_WORKERS", 0)
    monkeypatch.setattr(batches, "WORTH_WORKERS_S", 0)
    with pytest.raises(testbed.InputError, match="estimator crash died"):
        testbed.replay(run.capture, estimators="mine.py:chatty,mine.py:crash", workers=2)


@pytest.mark.slow
@pytest.mark.parametrize(("command", "number"), [("analyze", "SIGKILL"), ("replay", "SIGINT")])
def test_a_hang_in_c_ends_with_the_command(run, command, number):
    with start(command, run.capture, "--estimators=mine.py:hang") as process:
        try:
            wait_for(hung)
            os.kill(process.pid, getattr(signal, number))
            told = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    wait_for(lambda: not hung())
    assert number == "SIGKILL" or "hang was still at work" in told


@pytest.mark.slow
def test_a_hybrid_capture_loses_no_frame_to_a_crash_or_a_hang(monkeypatch):
    monkeypatch.setattr(processes, "SLOW_S", 1.0)
    config, named = (
        preset("hybrid", array__elements=8, hybrid__chains=2),
        "mine.py:CRASH,mine.py:HANG",
    )
    result = testbed.online(config, "a.h5", frames=3, seed=1, estimators=named).run()
    assert testbed.inspect("a.h5").frames == 3
    told = " ".join(result.warnings)
    assert "crasher died" in told
    assert "hanger has not answered" in told
    assert not hung()


def test_no_worker_is_forked_beside_pytorch(monkeypatch):
    monkeypatch.setattr(processes.threading, "active_count", lambda: 1)
    assert processes.can_fork()
    monkeypatch.setitem(sys.modules, "torch", object())
    assert not processes.can_fork()


def test_every_worker_starts_before_a_thread_that_would_take_it_along(monkeypatch):
    monkeypatch.setattr(processes, "can_fork", lambda: False)
    before = set(multiprocessing.active_children())
    with batches.Runner(2) as runner:
        runner.start_workers()
        assert len(set(multiprocessing.active_children()) - before) == 2
