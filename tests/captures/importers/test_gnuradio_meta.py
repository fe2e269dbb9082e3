"""GNU Radio's headers give the channels, the rate, the frequency and the gaps."""

from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.captures import recorders
from tests.captures.samples import SAMPLES, read, saved


@given(st.integers(1, 599), st.sampled_from([0, 70]), st.booleans(), st.booleans())
def test_gnu_radio_vectors(tmp_path_factory, cut, lost, detached, killed):
    first, second = SAMPLES.T[:cut].tobytes(), SAMPLES.T[cut:].tobytes()
    a = recorders.meta_header(len(first), 0.25, 24, b"\x07" if killed else b"\x09")
    b = recorders.meta_header(len(second) * (not killed), 0.25 + (cut + lost) / 1e6, 24)
    path = saved(tmp_path_factory, first + second if detached else a + first + b + second)
    if detached:
        path.with_name("a.dat.hdr").write_bytes(a + b)
    got, source = read(sorted(path.parent.iterdir()))
    assert_array_equal(got, SAMPLES)
    assert [one.clock for one in source.segments] == [0, cut + lost][: 1 + bool(lost)]
    assert (source.sample_rate_hz, source.segments[0].carrier_hz) == (1e6, 916e6)


def test_gnu_radio_channels_are_lined_up_by_time(tmp_path):
    for late, row in zip((0, 7, 3), SAMPLES, strict=True):
        header = recorders.meta_header(row[late:].nbytes, late / 1e6)
        (tmp_path / f"{len(list(tmp_path.iterdir()))}").write_bytes(header + row[late:].tobytes())
    assert_array_equal(read(sorted(tmp_path.iterdir()))[0], SAMPLES[:, 7:])
