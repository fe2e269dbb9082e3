"""Raw files give their samples in every type, and the files are put in order."""

import numpy as np
import pytest

from analysis.numerics import complex_normal
from tests.captures.samples import SAMPLES, TYPES, components, read
from tests.support import write_channels


@pytest.mark.parametrize("name", TYPES)
def test_raw_types_interleaved_and_by_channel(tmp_path, name):
    components(SAMPLES.T, TYPES[name]).tofile(tmp_path / "all.bin")
    files = [tmp_path / f"Mesure été {n}.{name}" for n in range(3)]
    for file, row in zip(files, SAMPLES, strict=True):
        components(row, TYPES[name]).tofile(file)
    tolerance = 0.008 if name == "cu8" else 0  # Its zero is at 127.5.
    np.testing.assert_allclose(read(files)[0], SAMPLES, atol=tolerance)
    np.testing.assert_allclose(
        read(tmp_path / "all.bin", format=name, channels=3)[0], SAMPLES, atol=tolerance
    )


def test_force_reads_implausible_values(tmp_path):
    files = write_channels(tmp_path, SAMPLES * 1e30)
    np.testing.assert_allclose(read(files, force=True)[0], SAMPLES * 1e30)


def test_a_shells_order_is_undone_and_any_other_is_kept(rng, tmp_path):
    samples = complex_normal(rng, 11, 100).astype(np.complex64)
    files = write_channels(tmp_path, samples)
    got, source = read(sorted(files))
    np.testing.assert_array_equal(got, samples)
    assert "numeric order" in source.notices[0]
    np.testing.assert_array_equal(read(files[::-1])[0], samples[::-1])


def test_unequal_lengths_are_cut_with_a_warning(tmp_path):
    files = write_channels(tmp_path, SAMPLES)
    files[1].write_bytes(files[1].read_bytes()[:4004])
    got, source = read(files)
    np.testing.assert_array_equal(got, SAMPLES[:, :500])
    assert "cut to the 500 samples" in source.notices[-1]
