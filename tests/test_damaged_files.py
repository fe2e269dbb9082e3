"""A flipped bit or an edit in one of our own files never hangs us, and never goes unnoticed."""

import faulthandler
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest

import calibration
import testbed
from calibration import CalibrationError, storage
from calibration.tables.reading import load_table, save_table
from captures import Capture, CaptureError
from tests.support import cli, cli_json, refusal

STORED = Path(__file__).parent / "stored"
OLD = STORED / "v4-calibration"
READERS = {
    "cal.h5": calibration.load,
    "table.h5": load_table,
    "run.h5": lambda path: Capture(path).close(),
}


@pytest.fixture(autouse=True)
def _end_a_hang():
    faulthandler.dump_traceback_later(300, exit=True, file=2)  # No signal ends HDF5's loop.
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    place = tmp_path_factory.mktemp("new")
    storage.save(calibration.load(OLD / "cal.h5"), place / "cal.h5")
    save_table(load_table(OLD / "table.h5"), place / "table.h5")
    testbed.recover(OLD / "run.h5", place / "run.h5")
    return place


def flipped(path, marker, offset=0, bit=0):
    content, copy = bytearray(path.read_bytes()), Path(f"bad-{path.name}")
    content[content.index(marker) + offset] ^= 1 << bit
    copy.write_bytes(content)
    return copy


def edited(path, **attributes):
    copy = Path(path.name)
    copy.write_bytes(path.read_bytes())
    with h5py.File(copy, "r+") as file:
        file.attrs.update(attributes)
    return copy


@pytest.mark.parametrize("name", READERS)
def test_new_files_keep_every_attribute_and_its_type(new, name):
    with h5py.File(OLD / name) as before, h5py.File(new / name) as after:
        assert set(after.attrs) - set(before.attrs) == {"checksums"}
        for key, value in before.attrs.items():
            assert (after.attrs[key], type(after.attrs[key])) == (value, type(value))


@pytest.mark.parametrize("age", ["old", "new"])
def test_a_damaged_heap_is_refused_by_every_command_and_the_frames_are_saved(new, folder, age):
    place = OLD if age == "old" else new
    cal, table, run = (flipped(place / name, b"GCOL", 25, 3) for name in READERS)
    for words in (
        ("inspect", run),
        ("replay", run),
        ("import", run, "--out", "a.h5"),
        ("analyze", OLD / "run.h5", "--calibration", cal),
        ("calibrate", "--from", cal, "--reference-angle", 0, "--out", "a.h5"),
        ("sweep", "--array", table),
    ):
        assert "damaged" in refusal(*words)
    assert "calibration" in cli_json("recover", run, "--out", "a.h5")["lost_parts"]
    with Capture("a.h5") as saved, Capture(OLD / "run.h5") as original:
        np.testing.assert_array_equal(saved.read(), original.read())
        assert saved.header.kind == original.header.kind


@pytest.mark.parametrize(
    ("name", "marker"),
    [
        ("cal.h5", b"emulated rig"),
        ("cal.h5", b"sdr-testbed cal"),
        ("cal.h5", struct.pack("<d", 28e9)),
        ("table.h5", b"sdr-testbed resp"),
        ("run.h5", b"sdr-testbed 0"),
        ("run.h5", b'angle_deg": 0'),
    ],
)
def test_a_changed_value_in_a_new_file_is_refused(new, folder, name, marker):
    with pytest.raises((CalibrationError, CaptureError), match="damaged"):
        READERS[name](flipped(new / name, marker))


@pytest.mark.parametrize(
    ("name", "marker", "offset", "bit"),
    [
        ("v4-panel/cal.h5", struct.pack("<d", 0.00535343675)[2:], 4, 2),  # Not the positions'.
        ("v1/cal.h5", struct.pack("<d", 28e9), 7, 4),  # An impossible carrier.
        ("v1/cal.h5", b"sequence", 0, 0),
        ("v1/cal.h5", b"spacing_m", 17, 0),  # The number's byte order.
        ("v4-calibration/table.h5", b"TREE\1", 6, 0),  # An index that lists no chunk.
        ("v2/cal.h5", b"chain_of", 3, 3),  # It would pass for a digital array's.
        ("v4-calibration/table.h5", b"azimuths_deg", 3, 0),
        ("v3/nr.h5", b"nr\0\0\0\0\0\0", 0, 0),
    ],
)
def test_an_old_file_is_refused_if_it_contradicts_itself(folder, name, marker, offset, bit):
    with pytest.raises((CalibrationError, CaptureError), match="damaged"):
        READERS.get(Path(name).name, Capture)(flipped(STORED / name, marker, offset, bit))


@pytest.mark.parametrize("name", READERS)
def test_an_added_attribute_gives_a_warning(new, folder, caplog, name):
    READERS[name](new / name)
    assert not caplog.messages
    READERS[name](edited(new / name, operator="Ada"))
    assert "differ: operator." in caplog.text


def test_an_edited_number_is_used_with_a_warning_and_an_edited_text_is_refused(new, folder):
    result = cli("inspect", edited(new / "run.h5", spacing_m=0.25), "--json")
    assert "Warning: run.h5 was edited" in result.stderr
    assert '"spacing_m": 0.25' in result.stdout
    with pytest.raises(CalibrationError, match="fails for radio"):
        calibration.load(edited(new / "cal.h5", radio="mine"))
    with h5py.File("cal.h5", "r+") as file:
        del file.attrs["checksums"]
    assert calibration.load("cal.h5").setup.radio == "mine"


def test_a_damaged_count_hides_no_frame_of_an_unfinished_capture(new, folder):
    with h5py.File(edited(new / "run.h5"), "r+") as file:
        frames, file["committed"][()], file["complete"][()] = len(file["frames"]), 0, 0
    with Capture("run.h5") as capture:
        assert len(capture) == frames > 0
