"""RENEW's own files give the base station's pilots."""

import h5py
import numpy as np
import pytest

from captures import CaptureError
from tests.captures.samples import read


def test_the_public_renew_samples(data):
    client, station = sorted((data / "formats" / "renew").glob("*.hdf5"))
    got, source = read(station)
    with h5py.File(station) as file:
        stored = file["Data/Pilot_Samples"][4, 0, 3, 7]
    assert (got.shape, source.sample_rate_hz) == ((32, 5 * 4 * 512), 1e6)
    np.testing.assert_array_equal(got[7, -512:] * 32768, stored[0::2] + 1j * stored[1::2])
    with pytest.raises(CaptureError, match="no pilots"):
        read(client)
