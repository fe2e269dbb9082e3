import os
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import testbed
from testbed.radios.iio import library as iio_library
from testbed.radios.usrp import library as uhd_library
from tests.support import Run, small_rig

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    import scipy.linalg  # noqa: F401 (so that its own BLAS is limited too)

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _seeded_captures(monkeypatch):
    """A capture that is given no seed draws one. Here those are the same in every run."""
    monkeypatch.setattr("secrets.randbelow", random.Random(1).randrange)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("TESTBED_DATA"):
        pytest.skip("TESTBED_DATA does not name the folder of measured recordings")
    return Path(os.environ["TESTBED_DATA"]).resolve()


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A calibrated capture of a small rig, which tests must not change."""
    place, config = tmp_path_factory.mktemp("run"), small_rig()
    testbed.calibrate(config, place / "cal.h5")
    testbed.capture(config, place / "run.h5", calibration=place / "cal.h5", frames=12, seed=3)
    return Run(config, place / "cal.h5", place / "run.h5")


def pytest_runtest_setup(item):
    """TESTBED_DRIVERS names the drivers whose tests must run: for those, absence is a failure."""
    for driver, library in {"iio": iio_library, "uhd": uhd_library}.items():
        if item.get_closest_marker(driver):
            try:
                library.load()
            except testbed.RunError as error:
                required = driver in os.environ.get("TESTBED_DRIVERS", "").split(",")
                (pytest.fail if required else pytest.skip)(str(error))
