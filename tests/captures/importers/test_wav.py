"""WAV gives the same samples in every width and container."""

import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.captures import recorders
from tests.captures.samples import SAMPLES, components, read, saved


@pytest.mark.parametrize("component", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_scipys_wav_equals_raw_of_the_same_type(tmp_path, component):
    values = components(SAMPLES.T, component)
    scipy.io.wavfile.write(tmp_path / "a.bin", 48000, values)
    values.tofile(tmp_path / "raw")
    got, source = read(tmp_path / "a.bin")
    name = f"c{values.dtype.kind}{8 * values.itemsize}"
    assert_array_equal(got, read(tmp_path / "raw", format=name, channels=3)[0])
    assert (source.sample_rate_hz, source.notices) == (48000, ())


@given(
    st.sampled_from(["plain", "extensible", "RF64", "RIFX", "killed", "stale", "cut"]),
    st.integers(2, 4),
)
def test_wav_in_every_container(tmp_path_factory, form, width):
    octets = components(SAMPLES.T, "<i4").view("u1").reshape(-1, 4)[:, 4 - width :]
    data = octets[:, :: -1 if form == "RIFX" else 1].tobytes()
    got, source = read(saved(tmp_path_factory, recorders.wav(data, 6, width, form=form)))
    assert_array_equal(got, SAMPLES)
    assert source.segments[0].carrier_hz == 916e6
    assert bool(source.notices) == (form in ("killed", "stale", "cut"))
