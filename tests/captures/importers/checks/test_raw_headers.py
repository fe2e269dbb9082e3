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


def test_no_length_is_advised_unless_it_is_certain(tmp_path):
    header, samples = b"\3\0\0\0" * 6, SAMPLES.T.tobytes()
    for content in (
        header + samples[:-8],
        header + samples + header[:16] + samples,
        header + samples[:2400] + header + samples,
        b"Recorder version: 2\nrate=1e6\n".ljust(64, b"\0") + samples + samples[:16],
    ):
        (tmp_path / "a").write_bytes(content)
        with pytest.raises(CaptureError, match="--skip-bytes N"):
            read(tmp_path / "a", channels=3)
