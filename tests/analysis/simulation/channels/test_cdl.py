"""CDL links must have the powers, delays and angles of TR 38.901."""

import csv

import numpy as np
import pytest

from analysis.numerics import power
from analysis.simulation.channels.cdl import Cdl
from analysis.simulation.channels.cdl_tables import PROFILES

NOBODY = np.empty(0)


def spread(values, weights):
    mean = np.average(values, weights=weights)
    return np.sqrt(np.average((values - mean) ** 2, weights=weights))


def angle_spread_deg(angles_deg, weights):
    """Return the circular angle spread, as in Annex A.1 of TR 38.901."""
    mean = np.average(np.exp(1j * np.radians(angles_deg)), weights=weights)
    return np.degrees(np.sqrt(-2 * np.log(abs(mean))))


def cdl_rays(name, rng, bearing_deg=0.0):
    """Return a link of that profile, and each ray's azimuth, elevation and power."""
    asked = []

    def toward(azimuths, elevations):
        asked.extend([azimuths, elevations])
        return np.ones((1, len(azimuths)))

    (link,) = Cdl(name, 300e-9).draw(rng, toward, bearing_deg, NOBODY)
    return link, *asked, power(link.rays[0]).ravel()


@pytest.mark.parametrize("name", PROFILES)
def test_cdl_has_unit_power_and_the_delay_spread_that_was_asked_for(rng, name):
    link, *_, powers = cdl_rays(name, rng)
    assert powers.sum() == pytest.approx(1)
    assert spread(np.repeat(link.delays_s, 20), powers) == pytest.approx(300e-9, rel=0.01)


@pytest.mark.parametrize("name", PROFILES)
def test_cdl_has_the_angles_of_the_standards_tables(rng, data, name):
    def rows(file):
        with (data / "channels" / file).open() as stream:
            return [row for row in csv.DictReader(stream) if row["model"] == name[-1].upper()]

    clusters, (spreads,) = rows("cdl.csv"), rows("cdl-spreads.csv")
    _, azimuths, elevations, powers = cdl_rays(name, rng, bearing_deg=25)
    weights = np.array([10 ** (float(row["power_db"]) / 10) for row in clusters])
    np.testing.assert_allclose(powers.reshape(-1, 20).sum(axis=1), weights / weights.sum())
    for drawn, key, within in ((azimuths - 25, "aod", "asd"), (90 - elevations, "zod", "zsd")):
        centres = np.array([float(row[f"{key}_deg"]) for row in clusters])
        widths = np.full(len(centres), float(spreads[f"c_{within}_deg"]))
        widths[0] *= 1 - int(spreads["los"])
        np.testing.assert_allclose(drawn.reshape(-1, 20).mean(axis=1), centres, atol=1e-9)
        np.testing.assert_allclose(drawn.reshape(-1, 20).std(axis=1), widths, atol=1e-3)
        shrunk = weights * np.exp(-(np.radians(widths) ** 2) / 2) / weights.sum()
        expected = np.sqrt(-2 * np.log(abs(shrunk @ np.exp(1j * np.radians(centres)))))
        assert angle_spread_deg(drawn, powers) == pytest.approx(np.degrees(expected), rel=0.01)
