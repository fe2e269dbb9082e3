"""A capture reads back as it was written, and survives damage and a full disk."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from captures import Capture, CaptureError, Frame, Header
from captures.errors import DamagedFrameError, StorageError
from captures.writer import CaptureWriter

HEADER = Header(
    "recording", 2, 100, 1e6, 1e9, 0.1, note="é", groups={"extra": {"a": np.arange(3), "b": 1.5}}
)

RAMP = (np.arange(500) + 1j).reshape(2, 250).astype(np.complex64)


def write(path):
    with CaptureWriter(path, HEADER, {"x": np.zeros(2)}) as writer:
        for start in (0, 100, 200):
            part = RAMP[:, start : start + 100]
            writer.append(Frame(part, start / 1e6, start, truth={"x": np.array([start, 1.0])}))
        writer.log(0.5, "overflow")
    return path


def test_all_that_is_written_is_read_back(tmp_path):
    with Capture(write(tmp_path / "a.h5")) as capture:
        assert (len(capture), capture.complete) == (3, True)
        assert replace(capture.header, groups={}) == replace(HEADER, groups={})
        np.testing.assert_equal(capture.header.groups, HEADER.groups)
        np.testing.assert_array_equal(capture.read(), RAMP)
        assert capture[2].truth["x"].tolist() == [200, 1]
        assert [(event.frame, event.kind) for event in capture.events()] == [(3, "overflow")]
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]


def test_plain_h5py_reads_it(tmp_path):
    with h5py.File(write(tmp_path / "a.h5")) as file:
        assert (file.attrs["version"], file["committed"][()]) == (1, 3)
        np.testing.assert_array_equal(file["samples"][1], RAMP[:, 100:200])


def test_a_flipped_bit_costs_only_its_frame(tmp_path):
    path = write(tmp_path / "a.h5")
    content = bytearray(path.read_bytes())
    content[content.index(RAMP[0, 100:110].tobytes())] ^= 1
    path.write_bytes(content)
    with Capture(path) as capture:
        with pytest.raises(DamagedFrameError):
            capture[1]
        np.testing.assert_array_equal(capture[2].samples, RAMP[:, 200:])


def test_a_newer_format_is_refused(tmp_path):
    with h5py.File(write(tmp_path / "a.h5"), "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(CaptureError, match="Upgrade"):
        Capture(tmp_path / "a.h5")


def test_writing_stops_before_the_disk_is_full(tmp_path, monkeypatch):
    def fill():
        with CaptureWriter(tmp_path / "a.h5", HEADER) as writer:
            writer.append(Frame(RAMP[:, :100]))
            full = shutil.disk_usage(tmp_path)._replace(free=10**6)
            monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
            writer.append(Frame(RAMP[:, :100]))

    with pytest.raises(StorageError, match="nearly full"):
        fill()
    with Capture(tmp_path / "a.h5") as capture:
        assert (len(capture), capture.complete) == (1, False)
