"""Text is read as people save it, and is refused where it is unclear."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from captures import CaptureError
from tests.captures.samples import COLUMNS, SAMPLES, read, saved


@given(
    st.sampled_from([",", ", ", ";", "\t", " ", "|"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.tuples(*[st.booleans()] * 6),
)
def test_text_as_people_save_it(tmp_path_factory, separator, encoding, newline, choices):
    title, names, timed, comma, quoted, trailing = choices
    rows = [[f"{n / 2}", *map(repr, row)] for n, row in enumerate(COLUMNS[:80].tolist())]
    if comma and (quoted or "," not in separator):
        rows = [[field.replace(".", ",") for field in row] for row in rows]
    if names:
        rows = [["Time", "I0", "Q0", "I1", "Q1", "I2", "Q2"], ["µs", *"VVVVVV"], *rows]
    if not timed:
        rows = [row[1:] for row in rows]
    if quoted:
        rows = [[f'"{field}"' for field in row] for row in rows]
    lines = [separator.join([*row, ""] if trailing else row) for row in rows]
    if title:
        lines = ["Mesure été 2024", "", *lines]
    got, source = read(saved(tmp_path_factory, newline.join(lines).encode(encoding)))
    assert_array_equal(got, SAMPLES[:, :80])
    assert source.sample_rate_hz == (2e6 if names and timed else None)


def test_complex_text_and_a_vsa_title(tmp_path):
    np.savetxt(tmp_path / "rows", SAMPLES)
    text = "\n".join(",".join(f"{v.real} + {v.imag}i" for v in row) for row in SAMPLES.T.tolist())
    (tmp_path / "columns").write_text(text.replace("+ -", "- "))
    title = "InputZoom\tTRUE\nInputCenter\t0\nXDelta\t0.0000005\nY"
    np.savetxt(tmp_path / "vsa", COLUMNS, delimiter="\t", header=title, comments="")
    for name in ("rows", "columns", "vsa"):
        got, source = read(tmp_path / name)
        assert_array_equal(got, SAMPLES)
    assert source.sample_rate_hz == 2e6


def test_unclear_text_is_refused(tmp_path):
    lines = [",".join(f"{value:.4f}" for value in row) for row in COLUMNS]
    for words, text in {
        "both as its decimal mark": "\n".join(lines).replace(".", ","),
        "Line 51 .* 'oops'": "\n".join([*lines[:50], "1,2,oops,4,5,6", *lines[50:]]),
        "Line 1 .* 5 columns": "\n".join(["1.5,2,3,4,5", *lines]),
        "thousands": "1,234;-987\n-512;2,001\n" * 200,
        "not hold I and Q": "\n".join(["mag0,phase0,mag1,phase1,mag2,phase2", *lines]),
        "no table": "Dear reader,\nthere are no samples here.\n",
    }.items():
        (tmp_path / "a").write_text(text)
        with pytest.raises(CaptureError, match=words):
            read(tmp_path / "a")
