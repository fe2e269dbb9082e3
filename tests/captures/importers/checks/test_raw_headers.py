"""An unknown header is found, with the flags that skip it."""

import re

import pytest
from numpy.testing import assert_array_equal

from captures import CaptureError
from tests.captures.samples import (
    SAMPLES,
    components,
    read,
)


@pytest.mark.parametrize("size", [37, 64, 171, 1024])
@pytest.mark.parametrize("component", ["<f4", "<i2"])
def test_following_the_advice_on_a_header_gives_the_samples(tmp_path, size, component):
    header = b"Recorder version: 2\nrate=1e6\n".ljust(size, b"\0")
    (tmp_path / "a").write_bytes(header + components(SAMPLES.T, component).tobytes())
    with pytest.raises(CaptureError, match=f"--skip-bytes {size} ") as caught:
        read(tmp_path / "a", channels=3)
    name = re.search(r"--format (\w+)|$", str(caught.value))[1]
    assert_array_equal(read(tmp_path / "a", channels=3, skip_bytes=size, format=name)[0], SAMPLES)
