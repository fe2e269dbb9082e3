"""A calibration must survive its file unchanged."""

import h5py
import numpy as np
import pytest

import calibration
from calibration import CalibrationError, Placement, storage
from tests.calibration.references import SETUP, reference


def test_the_file_round_trips_and_a_newer_one_is_refused(rng, tmp_path):
    made, path = calibration.measure(reference(rng), SETUP, Placement()), tmp_path / "cal.h5"
    storage.save(made, path)
    np.testing.assert_equal(storage.to_record(calibration.load(path)), storage.to_record(made))
    with h5py.File(path, "r+") as file:
        np.testing.assert_array_equal(file["gain"], made.gain)
        file.attrs["version"] = 99
    with pytest.raises(CalibrationError, match="Upgrade"):
        calibration.load(path)
