"""These helpers run the whole path through any back end."""

import testbed
from testbed.radios import check_conformance
from testbed.radios.plan import requests
from testbed.radios.registry import open_hardware


def broken_rules(config):
    request = requests(config, (config.link, config.reference))["radio"]
    with open_hardware(request) as radio:
        return check_conformance(radio, request, config.reference.transmit_gain_db)


def run_loop(config, place, frames=10):
    """Calibrate, capture and analyze, and check that PBCE's nulls work on what comes out."""
    calibration = testbed.calibrate(config, place / "cal.h5")
    summary = testbed.capture(config, place / "run.h5", calibration=calibration, frames=frames)
    result = testbed.analyze(place / "run.h5", estimators="pbce-gae,mrc")
    assert set(calibration.status) == {"ok"}
    assert (summary.frames, result.bound) == (frames, None)
    assert result.estimators["pbce-gae"].sinr_db > result.estimators["mrc"].sinr_db + 3
    return calibration, summary, result
