import os
import shutil
import subprocess

import numpy as np
import pytest

import testbed
from captures import Capture, CaptureError
from tests.support import cli, cli_json, refusal, small_rig, start, wait_for
from tests.testbed.kills import CONFIG, kill_and_check


def frames_by_time(path):
    with Capture(path) as capture:
        return {frame.time_s: frame.samples for frame in capture}


def assert_recovered_frames_are_the_originals(original, path):
    recovered = frames_by_time(path)
    for time_s, samples in recovered.items():
        np.testing.assert_array_equal(samples, original[time_s])
    return len(recovered)


def test_a_capture_is_on_the_disk_before_the_command_returns(tmp_path, monkeypatch):
    path, synced = tmp_path / "run.h5", []

    def note(descriptor):
        with Capture(path) as capture:
            synced.append((os.fstat(descriptor).st_ino, capture.complete, len(capture)))

    monkeypatch.setattr(os, "fsync", note)
    testbed.capture(small_rig(), path, frames=2, seed=1)
    assert (path.stat().st_ino, True, 2) in synced


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_kill_loses_nothing_that_was_seen(tmp_path, seed):
    frames = kill_and_check(tmp_path, np.random.default_rng(seed))
    assert (
        not frames or testbed.recover(tmp_path / "run.h5", tmp_path / "clean.h5").frames >= frames
    )


def test_a_second_writer_is_refused_and_the_first_goes_on(folder):
    (folder / "testbed.toml").write_text(CONFIG.replace("3000", "50"))
    with start("capture", "--duration", 60) as first:
        try:
            wait_for((folder / "run.h5").exists)
            assert "already exists" in refusal("capture")
            assert "still being written" in refusal("recover", "run.h5", "--out", "b.h5")
            growing = cli_json("inspect", "run.h5")
            wait_for(lambda: cli_json("inspect", "run.h5")["frames"] > growing["frames"])
        finally:
            first.terminate()
    assert (growing["being_written"], growing["complete"]) == (True, False)
    assert cli_json("inspect", "run.h5")["complete"]


@pytest.mark.parametrize("share", [0.3, 0.62, 0.97])
def test_a_truncated_file_gives_back_what_is_there(run, folder, share):
    content = run.capture.read_bytes()
    (folder / "cut.h5").write_bytes(content[: int(share * len(content))])
    assert "testbed recover" in refusal("inspect", "cut.h5")
    result = cli_json("recover", "cut.h5", "--out", "clean.h5")
    count = assert_recovered_frames_are_the_originals(frames_by_time(run.capture), "clean.h5")
    assert int(12 * share) - 1 <= count == 12 - result["lost_frames"] < 12
    assert cli_json("analyze", "clean.h5", "--estimators=ls")["frames"] == count


def test_a_damaged_chunk_costs_only_its_frame_and_is_reported(run, folder):
    content = bytearray(run.capture.read_bytes())
    content[content.index(list(frames_by_time(run.capture).values())[5][3, :9].tobytes())] ^= 4
    (folder / "a.h5").write_bytes(content)
    assert cli_json("inspect", "a.h5")["damaged"] == [5]
    result = cli_json("analyze", "a.h5", "--estimators=ls")
    assert (result["estimates"], "damaged: 1" in result["warnings"][0]) == (22, True)
    assert cli_json("recover", "a.h5", "--out", "b.h5")["frames"] == 11
    assert cli_json("inspect", "b.h5")["events"] == {"damaged": 1}


@pytest.mark.slow
def test_a_flipped_bit_anywhere_never_gives_wrong_samples(run, rng, tmp_path):
    original, content = frames_by_time(run.capture), run.capture.read_bytes()
    header = content.index(next(iter(original.values()))[0, :9].tobytes())
    counts = []
    for trial, at in enumerate([*rng.integers(0, header, 60), *rng.integers(0, len(content), 10)]):
        damaged = bytearray(content)
        damaged[at] ^= 1 << rng.integers(8)
        (tmp_path / f"{trial}.h5").write_bytes(damaged)
        try:
            testbed.recover(tmp_path / f"{trial}.h5", tmp_path / f"{trial}-clean.h5")
        except CaptureError:
            continue
        counts.append(
            assert_recovered_frames_are_the_originals(original, tmp_path / f"{trial}-clean.h5")
        )
    assert np.median(counts) == 12
    assert len(counts) > 50


def test_a_really_full_disk_stops_the_capture_cleanly(folder):
    (folder / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", "disk"]
    if (
        os.geteuid()
        or not shutil.which("mount")
        or subprocess.run(mount, capture_output=True).returncode
    ):
        pytest.skip("a small disk can be mounted only by root")
    try:
        (folder / "testbed.toml").write_text(CONFIG)
        assert "has room for" in refusal("capture", "--frames", 5000, "--out", "disk/run.h5")
        assert "nearly full" in refusal(
            "capture", "--set", "capture.frames=5000", "--out", "disk/run.h5", status=1
        )
        found = cli_json("inspect", "disk/run.h5")
        assert (found["frames"] > 20, found["damaged_frames"]) == (True, 0)
        assert cli("analyze", "disk/run.h5", "--estimators=ls").exit_code == 0
    finally:
        subprocess.run(["umount", "disk"], check=True)


def test_damaged_text_is_recovered_with_a_mark_in_its_place(run, tmp_path):
    with Capture(run.capture) as capture:
        created = capture.header.created.encode()
    (tmp_path / "bad.h5").write_bytes(
        run.capture.read_bytes().replace(created, b"\xb7" + created[1:])
    )
    testbed.recover(tmp_path / "bad.h5", tmp_path / "good.h5")
    assert testbed.inspect(tmp_path / "good.h5").created == "?" + created[1:].decode()
