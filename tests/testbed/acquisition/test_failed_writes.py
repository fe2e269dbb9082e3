"""A write that fails gives one message, and a capture that cannot fit is never begun."""

import resource
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

import testbed
from captures import Capture, Frame, Header, export
from captures.errors import StorageError
from captures.writer import RESERVE_BYTES, CaptureWriter
from testbed.radios.emulated import EmulatedRadio
from tests.support import cli, quick_rig, refusal, start

HEADER = Header("recording", 2, 16, 1e6, 1e9, 0.1)
STORED = Path(__file__).parents[2] / "stored" / "v1" / "run.h5"


@contextmanager
def size_limit(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with mock.patch.object(sys, "dont_write_bytecode", True):  # It would be cut short.
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_wherever_a_write_fails_the_committed_frames_open(tmp_path):
    def fill(path, committed):
        with CaptureWriter(path, HEADER) as writer:
            for number in range(1, 1000):
                writer.append(Frame(np.full((2, 16), number)))
                writer.commit()
                committed.append(number)

    counts = set()
    for size in range(1000, 30_000, 1499):
        path, committed = tmp_path / f"{size}.h5", []
        with pytest.raises(StorageError, match="too large"), size_limit(size):
            fill(path, committed)
        counts.add(len(committed))
        if committed or path.exists():
            with Capture(path) as capture, h5py.File(path) as plain:
                assert [frame.samples[1, 15] for frame in capture] == committed
                assert (plain["committed"][()], capture.complete) == (len(committed), False)
    assert min(counts) == 0 < max(counts)
    assert not list(tmp_path.glob(".*"))


def test_the_process_ends_with_one_message(folder):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    with start("capture", "--set", "array.elements=4", preexec_fn=limit) as process:
        errors = process.communicate()[1]
    assert (process.returncode, errors.count("Error"), "Traceback" in errors) == (1, 1, False)
    assert f"It holds {testbed.inspect('run.h5').frames} committed frames" in errors


@pytest.mark.parametrize(
    "words",
    [
        ("recover", STORED, "--out", "a.h5"),
        ("export", STORED, "--out", "a.mat"),
        ("export", STORED, "--out", "a.npy"),
        ("calibrate", "--set", "array.elements=4", "--out", "a.h5"),
        ("waveform", "--out", "a.dat"),
    ],
)
def test_a_file_that_fails_is_named_and_leaves_nothing(folder, monkeypatch, words):
    monkeypatch.setattr(export, "MAX_V5_BYTES", 0)
    with size_limit(5000):
        message = refusal(*words, status=1)
    assert f"Writing {words[-1]} failed: File too large" in message
    assert not list(folder.iterdir())


def test_more_frames_than_fit_are_refused_before_anything_is_sent(folder, monkeypatch):
    small = shutil.disk_usage(folder)._replace(free=RESERVE_BYTES + 500_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: small)
    with monkeypatch.context() as patch:
        patch.setattr(EmulatedRadio, "transmit", lambda *_, **__: pytest.fail("it transmitted"))
        with pytest.raises(testbed.InputError, match="--duration") as refused:
            testbed.capture(quick_rig(), "a.h5", frames=10**12)
    fit = int(str(refused.value).split("about ")[1].split()[0])
    assert not testbed.capture(quick_rig(), "a.h5", frames=fit, seed=1).interrupted
    assert 350_000 < Path("a.h5").stat().st_size < 500_000
    result = cli("capture", "--set", "array.elements=4", "--set", f"capture.frames={fit + 1}")
    assert (result.exit_code, "will stop there" in result.stderr) == (0, True)


def test_a_campaign_stops_at_the_first_write_that_fails(folder):
    words = "--set", "array.elements=4", "--vary", "emulator.scene.rot_db=0,20", "--out", "all"
    with size_limit(100_000):
        assert "to resume" in refusal("campaign", *words, "--estimators=ls", status=1)
    assert not (folder / "all" / "point-002").exists()
