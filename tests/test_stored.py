"""Files as each format version wrote them. They are never made again: new versions add a folder."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import calibration
import testbed
from captures import Capture

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_files_open_whole(folder):
    config = testbed.load_config(folder / "rig.toml")
    assert (config.array.elements, config.emulator.scene.rot_db) == (4, 20)
    with h5py.File(folder / "cal.h5") as file:
        np.testing.assert_array_equal(calibration.load(folder / "cal.h5").gain, file["gain"])
    with h5py.File(folder / "run.h5") as file:
        samples = file["samples"][()]
    with Capture(folder / "run.h5") as capture:
        np.testing.assert_array_equal([capture[n].samples for n in range(len(capture))], samples)
    name = "pbce-gae" if config.hybrid is None else "auto"
    for given in (None, folder / "cal.h5"):
        result = testbed.analyze(folder / "run.h5", estimators=f"{name},mrc", calibration=given)
        assert result.estimators[name].sinr_db > result.estimators["mrc"].sinr_db + 10
        assert result.estimators[name].basis == "measured"


def test_a_stored_codebook_opens_whole():
    with Capture(Path(__file__).parent / "stored/v5-analog/codebook.h5") as capture:
        stored, weights = capture.header.groups["hybrid"], capture[0].dwells["weights"]
        result = testbed.analyze(capture.path, estimators="auto")
    assert stored["codebook_indices"].tolist() == [1, 2, 3, 5, 6]
    assert (weights[:, None] == stored["codebook"]).all(axis=2).any(axis=1).all()
    assert any("codebook" in text for text in result.warnings)
