"""NumPy's and MATLAB's arrays give their samples in every shape, or are refused by name."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from numpy.testing import assert_array_equal

from captures import CaptureError
from tests.captures.samples import COLUMNS, SAMPLES, components, read, save_v73

FORMS = {
    "elements first": SAMPLES,
    "elements last": SAMPLES.T,
    "fortran": np.asfortranarray(SAMPLES),
    "big-endian double": SAMPLES.astype(">c16"),
    "spare axis": SAMPLES.T[None],
    "I and Q axis": components(SAMPLES, "<i2").reshape(3, 600, 2),
}


@pytest.mark.parametrize("form", FORMS)
def test_numpy_and_matlab_in_every_form(tmp_path, form):
    with (tmp_path / "A.NPY").open("wb") as file:
        np.save(file, FORMS[form])
    np.savez_compressed(tmp_path / "a.npz", iq=FORMS[form], fs=5e5)
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"iq": FORMS[form]}, "Fs": 5e5, "who": "me"})
    for name, rate in (("A.NPY", None), ("a.npz", 5e5), ("a.mat", 5e5)):
        got, source = read(tmp_path / name)
        np.testing.assert_array_equal(got, SAMPLES)
        assert source.sample_rate_hz == rate


def test_an_element_axis_in_the_middle_keeps_its_bursts_apart(tmp_path):
    bursts = SAMPLES.reshape(3, 2, 300).swapaxes(0, 1)
    np.save(tmp_path / "a.npy", bursts)
    save_v73(tmp_path / "a.mat", iq=bursts)
    for name in ("a.npy", "a.mat"):
        with pytest.raises(CaptureError, match="--element-axis"):
            read(tmp_path / name)
        got, source = read(tmp_path / name, element_axis=1)
        np.testing.assert_array_equal(got, SAMPLES)
        assert [segment.start for segment in source.segments] == [0, 300]


def test_what_is_ambiguous_or_unsafe_is_named(tmp_path):
    np.save(tmp_path / "square.npy", SAMPLES[:, :3])
    np.save(tmp_path / "real.npy", SAMPLES.real)
    np.save(tmp_path / "pickle.npy", np.array([{}]), allow_pickle=True)
    np.save(tmp_path / "wide.npy", np.zeros((300, 400), complex))
    save_v73(tmp_path / "two.mat", one=SAMPLES, other=2 * SAMPLES)
    for name, words in {
        "square.npy": "--element-axis",
        "real.npy": "no array of complex",
        "pickle.npy": "never loaded",
        "wide.npy": "limit is 256",
        "two.mat": "--variable, from: one",
    }.items():
        with pytest.raises(CaptureError, match=words):
            read(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / "two.mat", variable="other")[0], 2 * SAMPLES)


def test_variables_cells_and_real_pairs(tmp_path):
    cell, counts = np.empty((1, 3), object), components(SAMPLES.T, "<i2")
    cell[0, :] = list(SAMPLES)
    forms = {
        "cell": {"rx": cell},
        "scope": {f"cf_ad9361_voltage{n + 8}": column for n, column in enumerate(counts.T)},
        "parts": {"Q": SAMPLES.imag, "I": SAMPLES.real},
        "named": {f"rx{n // 2}_{('re', 'im')[n % 2]}": c for n, c in enumerate(COLUMNS.T)},
    }
    for name, variables in forms.items():
        scipy.io.savemat(tmp_path / f"{name}.mat", variables)
    save_v73(tmp_path / "new.mat", **{f"#refs#/{n}": row[None] for n, row in enumerate(SAMPLES)})
    with h5py.File(tmp_path / "new.mat", "r+") as file:
        file["rx"] = np.array([[file[f"#refs#/{n}"].ref] for n in range(3)], h5py.ref_dtype)
    for name in (*forms, "new"):
        assert_array_equal(read(tmp_path / f"{name}.mat")[0], SAMPLES)
    np.savez(tmp_path / "a.npz", rx0=SAMPLES[0], rx1=SAMPLES[1])
    with pytest.raises(CaptureError, match="--variable rx0,rx1"):
        read(tmp_path / "a.npz")
    assert_array_equal(read(tmp_path / "a.npz", variable="rx1, rx0")[0], SAMPLES[[1, 0]])


def test_the_public_matlab_samples(data):
    for name, elements in (("rx_mimo_data_08_02.mat", 8), ("simo_24_32_145.mat", 2)):
        assert len(read(data / "formats" / "matlab-iq" / name)[0]) == elements
    for path in (data / "formats" / "matlab").glob("*/*.mat"):
        with pytest.raises(
            CaptureError, match=r"no array of complex|holds one channel|--element-axis"
        ):
            read(path)
