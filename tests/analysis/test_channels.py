import csv
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, special

from analysis.array.geometry import PlacedArray, UniformLine
from analysis.errors import AnalysisError
from analysis.numerics import complex_normal, power
from analysis.simulation.channels import channel_name
from analysis.simulation.channels.cdl import Cdl
from analysis.simulation.channels.cdl_tables import PROFILES
from analysis.simulation.channels.cell import CellModel
from analysis.simulation.channels.link import frequency_response, ideal_response
from analysis.simulation.channels.path_file import load_paths
from analysis.simulation.channels.rays import Rays
from analysis.simulation.montecarlo import Experiment
from analysis.simulation.scene import SceneModel

LINE = partial(ideal_response, UniformLine(4))
NOBODY = np.empty(0)


def spread(values, weights):
    mean = np.average(values, weights=weights)
    return np.sqrt(np.average((values - mean) ** 2, weights=weights))


def angle_spread_deg(angles_deg, weights):
    """As in Annex A.1 of TR 38.901."""
    mean = np.average(np.exp(1j * np.radians(angles_deg)), weights=weights)
    return np.degrees(np.sqrt(-2 * np.log(abs(mean))))


def cdl_rays(name, rng, bearing_deg=0.0):
    """The link, and each ray's azimuth, elevation and power."""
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


def test_a_line_answers_alike_as_a_line_and_by_its_places(rng):
    placed, angles = PlacedArray.of(0.5 * np.arange(4)), rng.uniform(-90, 90, (2, 9))
    np.testing.assert_allclose(ideal_response(placed, *angles), LINE(*angles))


@pytest.mark.parametrize("moved", [0.1, 0.38, 0.6])
def test_rays_decorrelate_as_in_clarkes_model(rng, moved):
    (link,) = Rays(user_rays=20000).draw(rng, LINE, None, NOBODY)
    correlation = np.vdot(link.gains()[0], link.gains(moved)[0])
    assert correlation == pytest.approx(special.j0(2 * np.pi * moved), abs=0.03)


def test_a_cell_sends_to_one_user_at_a_time_in_runs_and_at_its_load(rng):
    model = CellModel(Rays(), cells=2000, users=3, load=0.4)
    schedule = model.schedule(rng).reshape(2000, 3, 24)
    assert schedule.sum(axis=1).max() == 1
    np.testing.assert_allclose(schedule.mean(axis=(0, 2)), 0.4 / 3, atol=0.015)
    changes = np.diff(schedule, axis=2).any(axis=1)
    assert changes.any()
    assert not (changes[:, 1:] & changes[:, :-1]).any()


@pytest.mark.parametrize("channel", [Rays(), Cdl("cdl-b")], ids=["rays", "cdl"])
def test_trials_have_the_set_levels_and_snapshots_of_their_covariance(channel):
    cell = CellModel(channel, blocks=8, rot_db=10, load=0.5, user_snr_db=3)
    experiment = Experiment(SceneModel(UniformLine(4)), 12, cell=cell)
    trials = [experiment.trial(1, number) for number in range(250)]
    truths = np.concatenate([one.covariances for one in trials])
    assert np.einsum("bii", truths).real.mean() / 4 - 1 == pytest.approx(10, rel=0.1)
    assert np.mean([power(one.user_channels) for one in trials]) == pytest.approx(2, rel=0.1)
    snapshots = np.concatenate([one.snapshots for one in trials])
    white = np.linalg.solve(np.linalg.cholesky(truths), snapshots)
    assert power(white).mean() == pytest.approx(1, abs=0.02)


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        gains = np.ascontiguousarray(arrays["gains"].T)
        file["gains"] = gains.view([("real", float), ("imag", float)])
        file["delays_s"] = arrays["delays_s"].T


@pytest.mark.parametrize(
    ("name", "save"),
    [("a.npz", lambda p, a: np.savez(p, **a)), ("a.mat", io.savemat), ("b.mat", save_v73)],
)
def test_a_file_keeps_its_frequency_response_but_for_path_loss_and_flight(
    rng, tmp_path, name, save
):
    gains, delays = 1e-6 * complex_normal(rng, 3, 4, 5), rng.uniform(2e-6, 3e-6, (3, 5))
    gains[:, :, 4], delays[:, 4], gains[2] = 0, [-1, np.nan, 0], 0
    save(tmp_path / name, {"gains": gains, "delays_s": delays})
    file, frequencies = load_paths(tmp_path / name), np.linspace(-2e7, 2e7, 7)
    assert len(file.gains) == 2
    for link, got in enumerate(frequency_response(file.gains, file.delays_s, frequencies)):
        late = delays[link, :4] - delays[link, :4].min()
        turns = np.exp(-2j * np.pi * np.outer(late, frequencies))
        expected = gains[link, :, :4] @ turns / np.sqrt(power(gains[link]).sum() / 4)
        np.testing.assert_allclose(got, expected)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"gains": np.ones((2, 4, 3))}, "no array named delays_s"),
        ({"gains": np.ones((2, 3, 4)), "delays_s": np.zeros((2, 3))}, r"shape \(2, 3, 4\)"),
        ({"gains": np.ones((2, 4, 3)), "delays_s": np.full((2, 3), 80)}, "in seconds"),
        ({"gains": np.full((2, 4, 3), np.nan), "delays_s": np.zeros((2, 3))}, "gains .* NaN"),
        ({"gains": np.ones((2, 4, 3)), "delays_s": np.full((2, 3), np.inf)}, "delays_s .* NaN"),
        ({"gains": np.zeros((2, 4, 3)), "delays_s": np.zeros((2, 3))}, "Every gain"),
        ({"gains": np.array([{}, 1]), "delays_s": np.zeros((2, 3))}, "plain arrays"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(AnalysisError, match=message):
        load_paths(tmp_path / "a.npz")


def test_channels_are_named_as_people_write_them():
    names = [*map(channel_name, ["CDL-C", " cdl_a", "Rays", Path("My Paths.MAT")])]
    assert names == ["cdl-c", "cdl-a", "rays", "My Paths.MAT"]
    with pytest.raises(AnalysisError, match="cdl-e"):
        channel_name("cdl-f")
