"""The survey must find each source on a line, and no others, despite the array's errors."""

import pickle

import numpy as np
import pytest

from analysis.array.geometry import UniformLine
from analysis.arrivals.survey import ArrivalSurvey
from analysis.numerics import complex_normal, power, sample_covariance
from analysis.simulation.scene import SceneModel
from tests.analysis.arrivals.surveys import arrivals, azimuths, survey
from tests.recordings import listing


@pytest.mark.parametrize("elements", [2, 4])
@pytest.mark.parametrize("angle", [-70, 25, 55])
def test_one_source_is_found_off_the_grid_with_its_level(rng, elements, angle):
    line = UniformLine(elements)
    result = arrivals(rng, line, 10**1.25 * line.steering([angle]))
    (found,) = result.found
    assert (found.azimuth_deg, found.level_db) == pytest.approx((angle, 25), abs=0.5)
    assert (found.elevation_deg, result.note) == (None, "")


@pytest.mark.parametrize("gains", [[0.7, 3, 0.7, 1], [1, 2, 2, 1], [1, 2] * 4, np.hamming(16)])
def test_element_patterns_make_no_ghosts(rng, gains):
    line = UniformLine(len(gains))
    result = arrivals(rng, line, 18 * np.c_[gains] * line.steering([-50]))
    assert azimuths(result) == pytest.approx([-50], abs=0.3)


@pytest.mark.parametrize(("elements", "sources"), [(4, 2), (4, 3), (8, 3)])
def test_each_source_may_see_other_gains(rng, elements, sources):
    line, angles = UniformLine(elements), [-40, 35, 0][:sources]
    gains = 10 ** rng.normal(0, 0.1, (elements, sources)) * [40, 18, 8][:sources]
    result = arrivals(rng, line, gains * line.steering(angles))
    assert azimuths(result) == pytest.approx(angles, abs=1.5)
    levels = 10 * np.log10(power(gains).mean(axis=0))
    assert [found.level_db for found in result.found] == pytest.approx(levels, abs=1)


@pytest.mark.parametrize("elements", [4, 8, 32])
def test_calibration_errors_neither_add_a_source_nor_hide_a_weak_one(rng, elements):
    line = UniformLine(elements)
    for _ in range(5):
        errors = 1 + 0.06 * complex_normal(rng, elements, 1)
        result = arrivals(rng, line, errors * line.steering([20, -30]) * [1000, 2])
        assert azimuths(result) == pytest.approx([20, -30], abs=2)


def test_the_coherent_rays_of_the_standard_scene_are_found(rng):
    line = UniformLine(32)
    for _ in range(4):
        scene = SceneModel().draw(rng)
        found = line.phase_shifts(azimuths(arrivals(rng, line, *[scene.signatures] * 4)))
        beamwidths = 32 * np.abs((found[:, None] - scene.phase_shifts + 0.5) % 1 - 0.5)
        assert beamwidths.min(axis=1).max() < 0.3
        assert beamwidths.min(axis=0)[power(scene.ray_gains) > 0.1].max() < 0.5


def test_an_uncalibrated_array_gives_its_beam_scans_peak_and_says_so(rng):
    line, grid = UniformLine(16), np.arange(-90, 90, 0.01)
    signature = 30 * np.exp(2j * np.pi * rng.random((16, 1)))
    result = arrivals(rng, line, signature)
    peak = grid[np.abs(line.steering(grid).conj().T @ signature).argmax()]
    assert azimuths(result) == pytest.approx([peak], abs=0.2)
    assert "plane waves poorly" in result.note


@pytest.mark.parametrize("excess", [0, 3])
def test_noise_gives_nothing_even_if_one_element_has_more_than_stated(rng, excess):
    result = arrivals(rng, UniformLine(8), *[excess * np.eye(8)[:, :1]] * 3)
    assert (result.found, result.steady) == ((), True)


def test_memory_does_not_grow_with_the_frames(rng):
    few, many = (survey(rng, UniformLine(8), [np.ones((8, 1))] * n, 24) for n in (16, 512))
    assert len(pickle.dumps(many)) < 1.05 * len(pickle.dumps(few))


@pytest.mark.slow
def test_the_measured_recordings_give_one_arrival_as_true_as_musics(data):
    line, grid = UniformLine.from_metres(4, 0.15, 916e6), np.arange(-90, 90, 0.05)
    counts, ours, music = [], [], []
    for row, files in listing(data):
        samples = np.array([np.fromfile(file, np.complex64) for file in files], dtype=complex)
        gains = np.linalg.eigh(sample_covariance(samples[:, 100:900]))[1][:, -1]
        noise = np.linalg.eigvalsh(sample_covariance(samples[:, 1100:1900]))[:3].mean()
        covariance = sample_covariance(samples[:, 1100:1900] / gains[:, None])
        gathered = ArrivalSurvey(line, noise / power(gains))
        gathered.add(covariance, 800)
        found = azimuths(gathered.result())
        scan = np.abs(line.steering(grid).conj().T @ np.linalg.eigh(covariance)[1][:, -1])
        counts.append(len(found))
        ours.append(abs(found[0] - float(row["angle_deg"])))
        music.append(abs(grid[scan.argmax()] - float(row["angle_deg"])))
    assert counts.count(1) >= 86
    assert np.median(ours) < np.median(music) + 0.1


def test_two_close_rays_that_mostly_cancel_are_one_arrival(rng):
    line = UniformLine(16)
    rays = line.steering([-1.1, 1.1])
    rays /= np.exp(1j * np.angle(rays.sum(axis=0)))  # In phase at the array's centre.
    result = arrivals(rng, line, 100 * rays @ np.array([[1], [-1]]))
    assert azimuths(result) == pytest.approx([0], abs=0.3)


@pytest.mark.parametrize("seed", [8, 9, 10])
def test_three_sources_on_four_unequal_elements_are_settled_by_being_uncorrelated(seed):
    rng, line, angles = np.random.default_rng(seed), UniformLine(4), [-40, 35, 0]
    gains = 10 ** rng.normal(0, 0.15, (4, 3)) * [20, 18, 16]
    result = arrivals(rng, line, gains * line.steering(angles))
    assert sorted(azimuths(result)) == pytest.approx(sorted(angles), abs=0.6)
