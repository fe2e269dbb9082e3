"""A served board's SNR follows from its gains."""

import numpy as np
import pytest

import testbed

pytestmark = pytest.mark.iio


def test_low_gains_leave_a_wideband_reference_far_too_weak(serve, tmp_path):
    config, _ = serve("adrv9009-zu11eg", radio__gain_db=20, reference__transmit_gain_db=-20)
    # 7 - 14 - 20 - 40 dBm, against -174 + 84 + 23 dBm.
    made = testbed.calibrate(config, tmp_path / "cal.h5")
    assert np.median(made.snr_db) == pytest.approx(0, abs=1.5)
