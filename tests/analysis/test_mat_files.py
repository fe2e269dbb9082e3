"""A damaged MATLAB file is refused before SciPy reads it, and a sound one never is."""

import struct
import zlib

import numpy as np
import pytest
from scipy import io, sparse

import testbed
from analysis.errors import AnalysisError
from analysis.mat_files import mat_damage
from analysis.simulation.channels.path_file import load_paths
from calibration import CalibrationError, load_table
from calibration.tables.named_arrays import read_arrays
from captures import CaptureError

GAINS = np.arange(24).reshape(2, 3, 4) * 1j


def test_sound_files_pass(data, tmp_path):
    kinds = {"a": GAINS, "b": {"c": ["text", ""], "d": {}}, "e": sparse.eye(3), "f": [], "g": True}
    for compressed in (False, True):
        io.savemat(tmp_path / f"{compressed}.mat", kinds, do_compression=compressed)
    paths = [*tmp_path.iterdir(), *(data / "formats").glob("matlab*/**/*.mat")]
    assert [mat_damage(path) for path in paths] == [None] * len(paths)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    ("at", "word"),
    # The size of the cell, and then its member's flags, type of values, and bytes of values.
    [(32, 2**31 - 1), (72, 6), (112, 200), (116, 2**32 - 8)],
)
def test_every_reader_refuses_a_lying_header(tmp_path, compressed, at, word):
    path, cell = tmp_path / "a.mat", np.empty(1, object)
    cell[0] = GAINS
    io.savemat(path, {"gains": cell})
    head, body = path.read_bytes()[:128], bytearray(path.read_bytes()[128:])
    struct.pack_into("=I", body, at, word)
    packed = zlib.compress(body)
    path.write_bytes(head + (struct.pack("=II", 15, len(packed)) + packed if compressed else body))
    for reader in (
        lambda: testbed.import_recording(path, tmp_path / "a.h5"),
        lambda: load_table(path),
        lambda: read_arrays(path, "codebook"),
        lambda: load_paths(path),
    ):
        with pytest.raises(
            (AnalysisError, CalibrationError, CaptureError), match="is damaged, and"
        ):
            reader()
