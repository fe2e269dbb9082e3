"""Numbers that are not time samples are named for what they are."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from analysis.numerics import complex_normal
from captures import CaptureError
from tests.captures.importers.checks.scenes import SIGNALS, scene
from tests.captures.samples import SAMPLES, components, read


def test_what_is_not_samples_is_named(rng, tmp_path):
    counts = components(SAMPLES, "<i2").reshape(3, 600, 2)
    chains = np.exp(1j * np.outer(np.linspace(-1, 1, 56), [0, 1, -2]))
    csi = np.exp(2j * np.pi * rng.random((300, 1, 1))) * complex_normal(rng, 56, 1) * chains
    spiked, covariance = SAMPLES.copy(), SAMPLES @ SAMPLES.conj().T
    spiked[1, 77] = 1e12
    for words, array in (
        ("read as unsigned", counts.view("u2")),
        ("read as unsigned", (counts // 16 % 4096) @ [1, 1j]),
        ("covariance", covariance),
        ("covariance", np.stack([covariance] * 500, axis=-1)),
        ("by subcarrier", csi),
        ("by subcarrier", csi[:20].T),
        ("Sample 77 .* far past full scale", spiked),
    ):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(CaptureError, match=words):
            read(tmp_path / "a.npy")
    assert_array_equal(read(tmp_path / "a.npy", force=True)[0], spiked)
    np.save(tmp_path / "a.npy", counts @ [1, 1j])
    assert "far past the full scale" in read(tmp_path / "a.npy")[1].notices[0]


@pytest.mark.parametrize("signal", SIGNALS)
def test_bursts_are_samples_and_their_time_axis_is_told(rng, tmp_path, signal):
    samples = sum(scene(rng, signal, 4, 30, 8192) for _ in range(2))
    np.save(tmp_path / "a.npy", samples.reshape(4, 16, 512).swapaxes(0, 1))
    assert "axis 2 is taken as time" in read(tmp_path / "a.npy", element_axis=1)[1].notices[-1]
