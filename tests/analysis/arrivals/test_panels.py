"""The survey and the beam scan must find planted rays on panels of one or two polarizations."""

import numpy as np
import pytest

from analysis.array.geometry import PlacedArray
from analysis.arrivals.beam_scan import beam_powers, directions_deg, is_panel, steering_pairs
from analysis.arrivals.survey import ArrivalSurvey
from analysis.numerics import complex_normal, sample_covariance
from analysis.simulation.scene import SceneModel
from tests.analysis.arrivals.surveys import arrivals

PANEL = PlacedArray.panel(8, 4, 2)
POSITIONS, KINDS = np.array(PANEL.positions), np.array(PANEL.polarization)
#: Each ray's azimuth and elevation in degrees, and its amplitude on each polarization.
RAYS = [(30, -20, (14, 0)), (-45, 10, (6, 6j)), (5, 35, (0, 4))]


def unit(azimuth_deg, elevation_deg):
    az, el = np.radians([azimuth_deg, elevation_deg])
    return np.array([-np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)])


def planted(positions=POSITIONS):
    return np.column_stack(
        [np.exp(2j * np.pi * positions @ unit(az, el)) * np.take(on, KINDS) for az, el, on in RAYS]
    )


def surveyed(rng, signatures, noise, positions=POSITIONS):
    order, signal = rng.permutation(64), signatures @ complex_normal(rng, signatures.shape[1], 2000)
    signal += np.sqrt(np.minimum(noise, 1e6))[:, None] * complex_normal(rng, 64, 2000)
    gathered = ArrivalSurvey(PlacedArray.of(positions[order], KINDS[order]), noise[order])
    gathered.add(sample_covariance(signal[order]), 2000)
    return gathered.result()


def check(result, noise, degrees=0.5):
    live = np.isfinite(noise)
    levels = (np.abs(planted()[live]) ** 2 / noise[live, None]).mean(axis=0)
    wanted = [(*RAYS[n][:2], 10 * np.log10(levels[n])) for n in np.argsort(-levels) if levels[n]]
    found = np.array([(one.azimuth_deg, one.elevation_deg, one.level_db) for one in result.found])
    assert found[:, :2] == pytest.approx(np.array(wanted)[:, :2], abs=degrees)
    assert found[:, 2] == pytest.approx(np.array(wanted)[:, 2], abs=0.5)


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize("dead", [[], [3, 40, 41], range(32), range(32, 64)])
def test_rays_are_found_with_their_mean_power_in_any_order(rng, coherent, dead):
    noise = np.where(KINDS, 4.0, 1.0)
    noise[list(dead)] = np.inf
    result = surveyed(rng, planted().sum(axis=1, keepdims=True) if coherent else planted(), noise)
    check(result, noise)
    assert not result.note


def test_the_polarizations_may_stand_side_by_side(rng):
    positions = POSITIONS + np.outer(KINDS, [4.25, 0, 0])
    check(surveyed(rng, planted(positions), np.ones(64), positions), np.ones(64))


def test_a_polarization_that_is_mostly_dead_is_left_out_with_a_note(rng):
    result = surveyed(rng, planted(), np.where(np.arange(64) < 40, 1, np.inf))
    check(result, np.where(KINDS, np.inf, 1))
    assert "one polarization alone" in result.note


@pytest.mark.parametrize("error", [0.02, 0.05, 0.15])
def test_errors_that_differ_between_the_polarizations_make_no_false_arrivals(rng, error):
    gains = 1 + error * complex_normal(rng, 64, 1)
    check(surveyed(rng, gains * planted(), np.ones(64)), np.ones(64), degrees=1.5)
    ray = 30 * np.exp(2j * np.pi * POSITIONS @ unit(20, 10))[:, None]
    assert len(surveyed(rng, gains * ray, np.ones(64)).found) == 1


@pytest.mark.parametrize("shape", [(8, 4, 1), (4, 4, 2)])
def test_new_rays_in_a_band_of_elevations_are_a_changing_scene(rng, shape):
    panel = PlacedArray.panel(*shape)
    model = SceneModel(panel, interferers=4, rot_db=10, elevation_deg=30)
    result = arrivals(rng, panel, *(model.draw(rng).signatures for _ in range(40)))
    assert (result.found, result.steady) == ((), False)


def test_rays_that_only_fade_are_steady(rng):
    panel, directions = PlacedArray.panel(8, 4), [(-50, 0), (-20, 25), (0, -20), (25, 5), (50, 30)]
    rays = 3 * panel.toward(np.array([unit(*one) for one in directions]))
    result = arrivals(rng, panel, *(rays @ complex_normal(rng, 5, 1) for _ in range(20)))
    found = sorted((one.azimuth_deg, one.elevation_deg) for one in result.found)
    assert np.array(found) == pytest.approx(np.array(directions), abs=0.5)


@pytest.mark.parametrize(("dead", "wanted"), [([], 1 + 32 * 98), (range(32, 64), 1 + 32 * 196)])
def test_a_beam_gains_as_much_as_a_polarization_has_elements(dead, wanted):
    ray, noise = planted()[:, :1], np.ones(64)
    noise[list(dead)] = np.inf
    pairs = steering_pairs(PANEL, 30, -20)
    assert beam_powers(pairs, ray @ ray.conj().T + np.eye(64), noise) == pytest.approx([wanted])


@pytest.mark.parametrize("tilt_deg", [0, 12])
def test_phase_shifts_give_their_directions_back(rng, tilt_deg):
    cos, sin = np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg))
    order, turn = rng.permutation(64), [[1, 0, 0], [0, cos, -sin], [0, sin, cos]]
    panel = PlacedArray.of(POSITIONS[order] @ turn, KINDS[order])
    shifts = panel.grid.phase_shifts(np.array([unit(az, el) for az, el, _ in RAYS]))
    assert pytest.approx(np.array([ray[:2] for ray in RAYS])) == directions_deg(panel, shifts).T
    assert not is_panel(PlacedArray.of(POSITIONS[:, [0, 2, 1]], KINDS))
