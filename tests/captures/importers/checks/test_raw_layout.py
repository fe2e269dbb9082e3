"""A wrong layout of channels is refused, and the right one never is."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from captures import CaptureError
from tests.captures.importers.checks.scenes import SIGNALS, scene
from tests.captures.samples import (
    read,
)


@pytest.mark.parametrize("signal", SIGNALS[:3])
@pytest.mark.parametrize("elements", [2, 4, 5])
def test_the_wrong_layout_is_named(rng, tmp_path, signal, elements):
    samples = 0.1 * scene(rng, signal, elements, 20).astype(np.complex64)
    for wrong, right, stored in (
        (None, "sequential", samples),
        ("sequential", "interleaved", samples.T),
    ):
        stored.tofile(tmp_path / "a")
        with pytest.raises(CaptureError, match=f"--layout {right}"):
            read(tmp_path / "a", channels=elements, layout=wrong)
    assert read(tmp_path / "a", channels=elements, layout=wrong, force=True)[1].length == 4096


def test_measured_recordings_pass_in_both_layouts(data, tmp_path):
    for first in sorted((data / "recordings").glob("*/*_rx1_*.dat"))[::8]:
        files = [first.with_name(first.name.replace("rx1", f"rx{n}")) for n in range(1, 5)]
        samples, source = read(files)
        assert source.notices == ()
        for layout, stored in {"interleaved": samples.T, "sequential": samples}.items():
            stored.tofile(tmp_path / "a")
            assert_array_equal(read(tmp_path / "a", channels=4, layout=layout)[0], samples)
