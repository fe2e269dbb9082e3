"""Panels are calibrated from a slanted reference, one for each polarization, or several angles."""

import numpy as np
import pytest

import calibration
from analysis.numerics import complex_normal
from calibration import CalibrationError, Placement, Setup, combine_angles, measure, storage
from calibration.tracking import Checker, Track

WAVELENGTH_M = 299_792_458 / 28e9
AROUND = [(0, 0), (-45, 0), (45, 0), (-25, 25), (25, 25), (-25, -25), (25, -25), (0, 40), (0, -40)]


class Panel:
    """A 4 by 3 panel with errors, built from plain geometry and not from our model."""

    def __init__(self, rng, polarizations=2, offsets=0.0, coupling=0.0):
        self.kinds, row, column = np.indices((polarizations, 3, 4)).reshape(3, -1)
        stated = np.column_stack([column - 1.5, 0 * row, row - 1]) / 2
        count, self.rng = len(stated), rng
        line = Setup(count, 1, 28e9, 1e6)
        self.setup = line.placed_at(stated * WAVELENGTH_M, polarization=self.kinds)
        self.places = stated + offsets * rng.standard_normal(stated.shape)
        apart = np.linalg.norm(stated[:, None] - stated, axis=2)
        shares = coupling * (0.5 / np.maximum(apart, 0.5)) ** 2 * np.exp(-2j * np.pi * apart)
        self.mixing = np.eye(count) + shares * (apart > 0) * (self.kinds[:, None] == self.kinds)
        self.gains = np.exp(rng.normal(0, 0.1, count) + 2j * np.pi * rng.random(count))

    def wave(self, azimuth, elevation):
        az, el = np.radians([azimuth, elevation])
        toward = [-np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]
        return np.exp(2j * np.pi * self.places @ toward)

    def response(self, azimuth=0, elevation=0, slant=45):
        shares = np.array([np.cos(np.radians(slant)), np.sin(np.radians(slant))])[self.kinds]
        leak = 0.1 * np.exp(2j * np.pi * self.rng.random(len(shares))) * (abs(shares) < 1e-9)
        return self.gains * (self.mixing @ ((shares + leak) * self.wave(azimuth, elevation)))

    def samples(self, *where):
        response = 40 * self.response(*where)
        source, noise = (complex_normal(self.rng, n, 1024) for n in (1, len(response)))
        return response[:, None] * source + noise

    def reading(self, azimuth=0, elevation=0, slant=45):
        place = Placement(azimuth, elevation_deg=elevation)
        return measure(self.samples(azimuth, elevation, slant), self.setup, place)

    def null_db(self, made, azimuth=33, elevation=12):
        """What a null on the stated array's two steering vectors leaves of a calibrated wave."""
        seen = made.matrix(0.0) @ self.response(azimuth, elevation, 30)
        ideal = calibration.manifold.Manifold.ideal(len(seen))
        wave = ideal.response(self.setup, Placement(azimuth, elevation_deg=elevation))
        vectors = np.column_stack([wave * (self.kinds == kind) for kind in set(self.kinds)])
        left = seen - vectors @ np.linalg.lstsq(vectors, seen, rcond=None)[0]
        return 20 * np.log10(np.linalg.norm(left) / np.linalg.norm(seen))


@pytest.mark.parametrize("slant", [17, 45, -70])
def test_a_slanted_reference_is_enough(rng, slant):
    panel = Panel(rng)
    made = panel.reading(20, 10, slant)
    assert (set(made.status), made.warnings) == ({"ok"}, ())
    assert panel.null_db(made) < -45


def test_a_polarization_that_is_not_reached_is_named_and_two_references_join(rng, tmp_path):
    panel = Panel(rng)
    panel.gains[15] = 0
    halves = [panel.reading(slant=slant) for slant in (90, 0)]
    assert halves[1].status == ("ok",) * 12 + ("unreached",) * 12
    (warning,) = halves[1].warnings
    assert "does not reach polarization 1" in warning
    assert "dead" not in warning
    storage.save(combine_angles(halves), tmp_path / "both.h5")
    whole = calibration.load(tmp_path / "both.h5")
    assert whole.status == ("ok",) * 15 + ("dead",) + ("ok",) * 8
    assert [text[:20] for text in whole.warnings] == [
        "No reference reached",
        "Channel 15 is dead: ",
    ]
    error = (whole.gain / np.where(whole.live, panel.gains, 1))[whole.live]
    for half in (error[:12], error[12:]):
        assert np.abs(half / half[0] - 1).max() < 0.01


def test_two_references_of_one_polarization_and_angle_are_refused(rng):
    panel = Panel(rng)
    with pytest.raises(CalibrationError, match="within 5°"):
        combine_angles([panel.reading(slant=0), panel.reading(slant=0)])


@pytest.mark.parametrize(
    "slants",
    [None, *(pytest.param(slants, marks=pytest.mark.slow) for slants in [(45,), (0, 90)])],
    ids=["one", "slanted", "each"],
)
def test_several_angles_find_the_wiring_positions_and_coupling(rng, slants, tmp_path):
    panel = Panel(rng, 2 if slants else 1, offsets=0.02, coupling=0.1)
    panel.mixing[[1, 6]] = panel.mixing[[6, 1]]
    readings = [panel.reading(*where, slant) for where in AROUND for slant in slants or (45,)]
    storage.save(combine_angles(readings), tmp_path / "fit.h5")
    fit = calibration.load(tmp_path / "fit.h5")
    assert np.flatnonzero(fit.manifold.order != np.arange(len(panel.gains))).tolist() == [1, 6]
    np.testing.assert_allclose(fit.manifold.coupling[..., :2], -0.1, atol=0.02)
    panel.mixing[[1, 6]] = panel.mixing[[6, 1]]
    one_angle_db = panel.null_db(panel.reading())
    panel.mixing[[1, 6]] = panel.mixing[[6, 1]]
    assert panel.null_db(fit) < one_angle_db - 6


def test_references_at_one_elevation_say_what_they_cannot_show(rng):
    panel = Panel(rng, 1)
    fit = combine_angles([panel.reading(azimuth) for azimuth in (-40, 0, 40)])
    assert ["one elevation" in text for text in fit.warnings] == [True]
    assert panel.null_db(fit) < -45


@pytest.mark.parametrize(("slant", "findings"), [(-25, 0), (0, 1)])
def test_a_check_at_another_slant_is_no_jump(rng, slant, findings):
    panel = Panel(rng)
    track = Track(panel.reading(), Placement())
    track.add(Checker(panel.setup).check(panel.samples(0, 0, slant), 1.0, True))
    assert ["did not reach polarization 1" in text for text in track.findings] == [True] * findings
    assert np.abs(track.at(1.0)[1] - 1).max() < 0.01
