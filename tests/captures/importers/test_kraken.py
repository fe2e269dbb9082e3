"""KrakenSDR's frames are joined, and their gaps and calibration frames are marked."""

from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.captures import recorders
from tests.captures.samples import SAMPLES, read, saved


@given(st.integers(1, 299), st.sampled_from([0, 2**18]), st.booleans())
def test_kraken_frames(tmp_path_factory, cut, padding, one_file):
    frames = [
        recorders.iqf(SAMPLES[:, :50], 1, kind=3, synced=0),
        recorders.iqf(SAMPLES[:, :cut], 2, kind=3),
        recorders.iqf(SAMPLES[:, :0], 3, kind=1),
        recorders.iqf(SAMPLES[:, cut:300], 4),
        recorders.iqf(SAMPLES[:, 300:400], 5),
        recorders.iqf(SAMPLES[:, 400:], 8),
    ]
    frames = [frame + bytes(padding) for frame in frames]
    paths = [saved(tmp_path_factory, one) for one in ([b"".join(frames)] if one_file else frames)]
    got, source = read(paths)
    assert_array_equal(got, SAMPLES)
    marks = [(one.start, one.reference, one.carrier_hz) for one in source.segments]
    assert marks == [(0, True, 433e6), (cut, False, 433e6), (400, False, 433e6)]
    assert source.sample_rate_hz == 1.2e6
