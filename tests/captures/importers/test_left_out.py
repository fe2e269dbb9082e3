"""No row, column, array or tail of a file is left out in silence."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io

from captures import CaptureError
from tests.captures import recorders
from tests.captures.samples import COLUMNS, SAMPLES, read, save_sigmf, saved

NAMES = "I0,Q0,I1,Q1,I2,Q2"
ROWS = [",".join(map(repr, row)) for row in COLUMNS[:60].tolist()]


def told(path, **options):
    return " ".join(read(path, **options)[1].notices)


@pytest.mark.parametrize("mark", ["#N/A", "#DIV/0!", "#WERT!", "#¡VALOR!", "#NV", "#####"])
def test_a_spreadsheets_error_is_no_comment(tmp_path_factory, mark):
    for at in (0, 1, 30):
        for row in (f"{mark},1,2,3,4,5", ",".join([mark] * 6)):
            text = "\n".join([NAMES, *ROWS[:at], row, *ROWS[at:]])
            with pytest.raises(CaptureError, match=f"Line {at + 2} "):
                read(saved(tmp_path_factory, text.encode()))


def test_rows_and_columns_without_numbers_are_named(tmp_path_factory):
    for lines, words in (
        ([NAMES, *ROWS[:9], ",,,,,", "#" + ROWS[9], *ROWS[10:]], "joined: line 11, 12."),
        ([NAMES + ",I3,Q3", *(row + ",#N/A,#N/A" for row in ROWS)], "left out: I3, Q3."),
        ([NAMES + ",I3,Q3", *(row + ",," for row in ROWS)], "left out: I3, Q3."),
        ([NAMES, ROWS[0], NAMES, *ROWS[1:]], "left out: 2."),
    ):
        assert words in told(saved(tmp_path_factory, "\n".join(lines).encode()))
    clean = ["#####", "# " + NAMES, *ROWS[:9], "# A remark", "", *ROWS[9:], ",,,,,"]
    assert told(saved(tmp_path_factory, "\n".join(clean).encode())) == ""


def test_unused_arrays_are_named(tmp_path):
    io.savemat(tmp_path / "a.mat", {"rx": SAMPLES, "rx4": SAMPLES[0].real, "t": np.arange(600)})
    assert "left out: rx4 (1, 600)." in told(tmp_path / "a.mat")
    assert told(tmp_path / "a.mat", variable="rx") == ""
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, SAMPLES)
        np.save(file, SAMPLES)
    assert "more bytes after its array" in told(tmp_path / "a.npy")


@pytest.mark.parametrize("kept", [0, 100, 155])
def test_cut_gnu_radio_headers_leave_a_notice(tmp_path, kept):
    header = recorders.meta_header(SAMPLES.nbytes // 2, 0, 24)
    (tmp_path / "a").write_bytes(SAMPLES.T.tobytes())
    (tmp_path / "a.hdr").write_bytes(header + header[:kept])
    got, source = read(tmp_path / "a")
    assert_array_equal(got, SAMPLES[:, :300])
    assert "only the first 7200 of the 14400 bytes" in " ".join(source.notices)


def test_a_second_recording_and_a_missing_segment_are_told(tmp_path, tmp_path_factory):
    wav = recorders.wav(COLUMNS.tobytes(), 6, 4, code=3)
    assert told(saved(tmp_path_factory, wav)) == ""
    assert "second recording" in told(saved(tmp_path_factory, wav * 2))
    captures = [{"core:sample_start": start} for start in (0, 900)]
    assert "cut short" in told(save_sigmf(tmp_path / "a.sigmf-meta", SAMPLES, captures))


def test_a_layout_that_nothing_settles_is_said_to_be_assumed(tmp_path):
    SAMPLES.tofile(tmp_path / "a")
    assert "assumed to hold 3 interleaved channels. Give --layout" in told(
        tmp_path / "a", channels=3
    )
    assert told(tmp_path / "a", channels=3, layout="sequential") == ""
