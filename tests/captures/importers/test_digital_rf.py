"""Digital RF's channels are lined up across their gaps."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.captures import recorders
from tests.captures.samples import SAMPLES, read


@given(st.integers(1, 400), st.integers(1, 90), st.booleans())
def test_digital_rf_keeps_what_all_channels_hold(tmp_path_factory, start, size, continuous):
    folder, gaps = tmp_path_factory.mktemp("drf"), [range(start, start + size), range(300, 310)]
    for n, gap in enumerate(gaps):
        recorders.digital_rf(folder / f"ch{n}", SAMPLES[n], gap, continuous)
    kept = np.delete(np.arange(600), [*gaps[0], *gaps[1]])
    got, source = read(folder)
    assert_array_equal(got, SAMPLES[:2, kept])
    assert all(one.clock == kept[one.start] for one in source.segments)
    assert (len(source.segments), source.sample_rate_hz) == (1 + sum(np.diff(kept) > 1), 1000)
