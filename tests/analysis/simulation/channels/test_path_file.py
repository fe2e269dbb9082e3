"""A file of paths must be read in each format, or refused with the cause."""

import h5py
import numpy as np
import pytest
from scipy import io

from analysis.errors import AnalysisError
from analysis.numerics import complex_normal, power
from analysis.simulation.channels.link import frequency_response
from analysis.simulation.channels.path_file import load_paths


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        gains = np.ascontiguousarray(arrays["gains"].T)
        file["gains"] = gains.view([("real", float), ("imag", float)])
        file["delays_s"] = arrays["delays_s"].T


@pytest.mark.parametrize(
    ("name", "save"),
    [("a.npz", lambda p, a: np.savez(p, **a)), ("a.mat", io.savemat), ("b.mat", save_v73)],
)
def test_a_file_keeps_its_frequency_response_but_for_path_loss_and_flight(
    rng, tmp_path, name, save
):
    gains, delays = 1e-6 * complex_normal(rng, 3, 4, 5), rng.uniform(2e-6, 3e-6, (3, 5))
    gains[:, :, 4], delays[:, 4], gains[2] = 0, [-1, np.nan, 0], 0
    save(tmp_path / name, {"gains": gains, "delays_s": delays})
    file, frequencies = load_paths(tmp_path / name), np.linspace(-2e7, 2e7, 7)
    assert len(file.gains) == 2
    for link, got in enumerate(frequency_response(file.gains, file.delays_s, frequencies)):
        late = delays[link, :4] - delays[link, :4].min()
        phasors = np.exp(-2j * np.pi * np.outer(late, frequencies))
        expected = gains[link, :, :4] @ phasors / np.sqrt(power(gains[link]).sum() / 4)
        np.testing.assert_allclose(got, expected)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"gains": np.ones((2, 4, 3))}, "no array named delays_s"),
        ({"gains": np.ones((2, 3, 4)), "delays_s": np.zeros((2, 3))}, r"shape \(2, 3, 4\)"),
        ({"gains": np.ones((2, 4, 3)), "delays_s": np.full((2, 3), 80)}, "in seconds"),
        ({"gains": np.full((2, 4, 3), np.nan), "delays_s": np.zeros((2, 3))}, "gains .* NaN"),
        ({"gains": np.ones((2, 4, 3)), "delays_s": np.full((2, 3), np.inf)}, "delays_s .* NaN"),
        ({"gains": np.zeros((2, 4, 3)), "delays_s": np.zeros((2, 3))}, "Every gain"),
        ({"gains": np.full((2, 4, 3), -80), "delays_s": np.zeros((2, 3))}, "levels in dB"),
        ({"gains": np.ones((4, 3)), "phases": np.ones((4, 3)), "delays_s": [0] * 3}, "left out"),
        ({"gains": np.array([{}, 1]), "delays_s": np.zeros((2, 3))}, "plain arrays"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(AnalysisError, match=message):
        load_paths(tmp_path / "a.npz")
