"""A response table must be read from each accepted form, or refused with the reason."""

import h5py
import numpy as np
import pytest
from scipy import io

from analysis.array.response_table import unit_vectors
from calibration import CalibrationError, load_table
from calibration.tables.reading import read_table
from calibration.tables.text import split_cells
from tests.calibration.tables.plane_waves import AZIMUTHS, ELEVATIONS, GRID, waves

CUBE = waves(*GRID).reshape(6, len(AZIMUTHS), len(ELEVATIONS))


def write_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            pairs = np.iscomplexobj(value) and [("real", "f8"), ("imag", "f8")]
            turned = np.ascontiguousarray(np.atleast_2d(value).T)
            file[name] = turned.view(pairs) if pairs else turned
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3")


@pytest.mark.parametrize(
    "arrays",
    [
        {"H": CUBE, "az": AZIMUTHS, "el": ELEVATIONS},
        {"H": CUBE.T, "Azimuth": AZIMUTHS, "elevation_rad": np.radians(ELEVATIONS)},
        {"responses": waves(*GRID), "azimuths_deg": GRID[0], "elevations_deg": GRID[1]},
        {"phases_deg": np.angle(CUBE, deg=True), "az": AZIMUTHS, "el": ELEVATIONS},
    ],
)
def test_every_form_gives_the_same_table(arrays, tmp_path):
    np.savez(tmp_path / "a.npz", **arrays)
    io.savemat(tmp_path / "b.mat", arrays)
    io.savemat(tmp_path / "c.mat", {"pattern": arrays})
    write_v73(tmp_path / "d.mat", arrays)
    for path in tmp_path.iterdir():
        table = load_table(path)
        np.testing.assert_allclose(table.responses, waves(*GRID), atol=1e-9)
        np.testing.assert_allclose(table.directions, unit_vectors(*GRID), atol=1e-9)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"a": CUBE, "b": CUBE}, "several arrays"),
        ({"a": CUBE.real}, "no complex array"),
        ({"a": CUBE * np.nan}, "NaN"),
        ({"a": CUBE * 0}, "zeros"),
        ({"a": CUBE, "az": AZIMUTHS[1:], "el": ELEVATIONS}, "does not fit"),
        ({"a": CUBE, "az": np.radians(AZIMUTHS), "el": ELEVATIONS}, "degrees or in radians"),
        ({"a": CUBE, "az": AZIMUTHS, "el": ELEVATIONS + 90}, "zenith"),
        ({"a": CUBE, "theta": AZIMUTHS, "phi": ELEVATIONS}, "conventions differ"),
        ({"phases_rad": CUBE.real, "gain": CUBE.imag}, "gain .* linear or in dB"),
        ({"phases_rad": CUBE.real, "amplitude": CUBE.imag}, "amplitude .* linear or in dB"),
        ({"phases_rad": CUBE.real, "gain_db": np.ones(6)}, "gain_db .* shape"),
        ({"a": np.array([{}])}, "pickled"),
        ({"a": CUBE, "format": "sdr-testbed responses", "version": 2}, "Upgrade"),
    ],
)
def test_a_wrong_file_gets_its_reason(arrays, words, tmp_path):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(CalibrationError, match=words):
        load_table(tmp_path / "a.npz")


def test_a_bare_array_has_no_angles_and_a_truncated_one_is_refused(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, waves(*GRID).T)
    table = load_table(path, elements=6)
    assert (table.elements, table.has_angles) == (6, False)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(CalibrationError, match="cannot be read"):
        load_table(path)


def test_angles_round_the_boresight_agree_with_the_published_positions(data):
    path = data / "arrays" / "qca6310" / "steering_vector_calib.mat"
    table, k = load_table(path), io.loadmat(path)["beam_map"][0].astype(int) - 1
    ideal = np.exp(2j * np.pi * 0.58 * np.c_[k % 6, 0 * k, k // 6] @ table.directions.T)
    shares = np.linalg.svd(table.responses * ideal.conj(), compute_uv=False) ** 2
    assert shares[0] > 0.85 * shares.sum()


def test_gains_beside_phases_are_used_and_other_arrays_are_named(rng, tmp_path):
    path, phases = tmp_path / "a.mat", np.angle(waves(*GRID))
    sizes = rng.uniform(0.1, 2, phases.shape)
    decibels = 20 * np.log10(sizes)
    for gains in ({"gain_dB": decibels}, {"magnitude": sizes}, {"attenuation_db": -decibels}):
        io.savemat(path, {"phases_rad": phases} | gains)
        table, notices = read_table(path, 6)
        np.testing.assert_allclose(table.responses, sizes * np.exp(1j * phases))
        assert notices == []
    io.savemat(path, {"phases_rad": phases, "G": sizes, "fc": 28e9})
    assert "left out: G." in read_table(path, 6)[1][0]


def test_a_spreadsheets_error_is_no_comment():
    rows, _ = split_cells("# beams\n0,10\n#N/A,20\n#REF!,#REF!\n# end\n0,30")
    assert list(rows) == [2, 3, 4, 6]
