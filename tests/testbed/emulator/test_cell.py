from pathlib import Path

import h5py
import numpy as np
import pytest

import testbed
from analysis.array.geometry import UniformLine
from analysis.combiner import combine, measured_sinr, sinr
from analysis.numerics import complex_normal, decibels, power
from captures import Capture, Header, layout
from testbed.emulator.bench import Bench
from testbed.errors import InputError
from testbed.waveforms.lookup import sent_waveform
from tests.support import cli_json, preset, refusal, rig
from tests.testbed.waveforms.ofdm.test_waveform import trials_of

SWEEP = ("sweep", "--rot", 10, "--snapshots", 4, "--trials", 3, "--workers", 1)


def small_cell(**keys):
    """The preset's subcarriers and prefix, on a third of its band."""
    link = {"link__fft_size": 128, "link__cyclic_prefix": 32, "link__blocks": 8}
    return preset("cell", **link | {"array__elements": 8, "radio__sample_rate_hz": 15.36e6} | keys)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"emulator__scene__channel": "cdl-c", "emulator__scene__load": 0.5},
        {"emulator__scene__signal": "qam", "emulator__user__snr_db": 20},
    ],
)
def test_the_samples_of_a_cell_agree_with_its_truth(tmp_path, keys):
    trials, _ = trials_of(small_cell(**keys), tmp_path, 10)
    differences, whitened = [], []
    for blocks, truth in trials:
        whitened.append(np.linalg.solve(np.linalg.cholesky(truth.covariances), blocks.snapshots))
        for block, covariance in enumerate(truth.covariances):
            weights = combine(covariance, blocks.user_channels[block]).weights
            expected = sinr(weights, truth.user_channels[block], covariance)
            differences.append(decibels(blocks.sinr(block, weights) / expected))
    assert abs(np.mean(differences)) < 0.5
    assert abs(decibels(power(np.array(whitened)).mean())) < 0.25


def test_the_emulator_gives_a_files_own_frequency_response(tmp_path, rng):
    gains, delays_s = complex_normal(rng, 8, 3), np.array([0, 137e-9, 610e-9])
    np.savez(tmp_path / "paths.npz", gains=gains, delays_s=delays_s)
    config = small_cell(
        emulator__scene__channel=tmp_path / "paths.npz",
        emulator__scene__interferers=0,
        emulator__user={"snr_db": 35, "frequency_offset_hz": 0, "timing_offset_samples": 0},
        emulator__front_end={"delay_error_samples": 0},
    )
    bench, waveform = Bench(config, 1), sent_waveform(config)
    bench.transmit(user=waveform.period())
    grid = waveform.demodulate(bench.render(-waveform.margin_samples, waveform.stored_samples))
    heard = (grid / waveform.symbols).mean(axis=1) / bench.front_end.gains(0)[:, None]
    expected = gains @ np.exp(-2j * np.pi * np.outer(delays_s, 120e3 * waveform.subcarriers))
    expected *= 10 ** (35 / 20) / np.sqrt(power(gains).sum() / 8)
    assert decibels(power(heard - expected).sum() / power(expected).sum()) < -35


def test_links_last_until_they_are_redrawn_and_schedules_for_one_frame():
    def truths(doppler_hz):
        keys = {"emulator__scene__redraw_frames": 2, "emulator__scene__doppler_hz": doppler_hz}
        bench = Bench(small_cell(**keys), 1)
        return [bench.truth(300 + frame * bench.stride) for frame in range(3)]

    first, second, third = truths(0)
    np.testing.assert_array_equal(first["path_gains"], second["path_gains"])
    assert (first["schedule"] != second["schedule"]).any()
    assert (second["path_delays_samples"] != third["path_delays_samples"]).all()
    first, second, _ = truths(5)
    turns = np.abs(np.angle(second["path_gains"] / first["path_gains"]))
    assert turns.max() == pytest.approx(2 * np.pi * 5 / 52, rel=0.05)


@pytest.mark.parametrize("true_sinr", [0.5, 300])
def test_the_equalized_sinr_is_unbiased_on_a_sloping_channel(rng, true_sinr):
    shapes = np.tile(np.vander(np.linspace(-1, 1, 12), 3), (7, 1))
    symbols, gains = np.exp(2j * np.pi * rng.random(84)), shapes @ [0.2, 0.6j, 1]
    gains *= np.sqrt(true_sinr / power(gains).mean())
    received = gains * symbols + complex_normal(rng, 1500, 1, 84)
    measured = [measured_sinr(np.ones(1), one, symbols, shapes) for one in received]
    assert np.mean(measured) == pytest.approx(true_sinr, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"load": 0.5}, "load has no meaning on flat channels"),
        ({"channel": "cdl-a", "rays": 5}, "rays has no meaning"),
        ({"channel": "rays", "signal": "tone"}, "no tone signal"),
    ],
)
def test_keys_that_would_be_ignored_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        rig(emulator__scene=keys)


def test_a_hybrid_array_is_refused_by_name():
    with pytest.raises(InputError, match="hybrid array"):
        Bench(preset("hybrid", emulator__scene__channel="rays"), 1)


def test_a_capture_takes_version_3_only_for_what_older_readers_would_misread():
    def version(truth=None, **parts):
        return layout.version_needed(Header("frames", 2, 8, 1, 1, 1, **parts), truth, hybrid=False)

    assert version({"signatures": 0}, configuration={"reference": {"elevation_deg": 0.0}}) == 1
    assert version(configuration={"reference": {"elevation_deg": 5}}) == 3
    assert version(groups={"responses": {}}) == version({"path_gains": 0}) == 3


def test_a_stored_cell_opens_with_its_truth():
    path = Path(__file__).parents[2] / "stored/v3/cell.h5"
    with h5py.File(path) as file, Capture(path) as capture:
        assert file.attrs["version"] == 3
        assert capture.has_truth
        assert not capture.has_true_angles
    result = testbed.analyze(path, estimators="fml,mrc")
    assert result.estimators["fml"].sinr_db > result.estimators["mrc"].sinr_db + 5
    assert result.estimators["fml"].mse > 0


@pytest.fixture
def no_figures(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda sweep: [])


def test_a_sweep_of_a_cell_pools_and_leaves_out_what_needs_true_rays(no_figures):
    (cell,) = cli_json(*SWEEP, "--channel", "CDL-A", "--blocks", 3, "--elements", 6)["cells"]
    assert "fml-pooled" in cell["estimators"]
    assert "pbce-id" not in cell["estimators"]
    assert cell["best_pooled_baseline"] in cell["estimators"]
    assert not {"ls_mse", "angle_bound_deg"} & cell.keys()


def test_a_sweep_takes_its_elements_from_a_file_and_notices_when_it_changes(no_figures, rng):
    words = (*SWEEP, "--channel", "a.npz", "--estimators", "fml", "--out", "out")
    np.savez("a.npz", gains=complex_normal(rng, 9, 5, 2), delays_s=np.zeros((9, 2)))
    assert cli_json(*words)["settings"]["elements"] == 5
    assert "5 elements, and --elements is 8" in refusal(*words, "--elements", 8)
    np.savez("a.npz", gains=complex_normal(rng, 9, 5, 2), delays_s=np.zeros((9, 2)))
    assert "other settings" in refusal(*words)


@pytest.mark.parametrize("scene", [(), ("--channel", "rays", "--blocks", 2)])
def test_a_table_of_the_ideal_line_sweeps_as_the_line_does(no_figures, scene):
    azimuths = np.arange(-180, 180, 0.5)
    np.savez("line.npz", responses=UniformLine(6).steering(azimuths), azimuths_deg=azimuths)
    words = (*SWEEP, *scene, "--rays", 1, "--estimators", "fml")
    line, table = (cli_json(*words, *more) for more in (("--elements", 6), ("--array", "line.npz")))
    rates = [one["cells"][0]["optimal_rate"] for one in (line, table)]
    assert rates[1] == pytest.approx(rates[0], rel=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--channel rays --estimators pbce-id", "true angles"),
        ("--load 0.5", "add --channel"),
        ("--channel cdl-a --diffuse 0.1", "--diffuse has no meaning"),
        ("--channel rays --delay-spread 100", "--delay-spread is 100"),
        ("--channel missing.npz", "does not exist"),
    ],
)
def test_a_sweep_refuses_what_has_no_meaning(no_figures, words, message):
    assert message in refusal(*SWEEP, *words.split())


@pytest.mark.slow
def test_a_replay_in_two_workers_gives_the_same_figures(tmp_path):
    testbed.capture(preset("cell", array__elements=8), tmp_path / "run.h5", frames=17, seed=1)
    one, two = (
        testbed.replay(tmp_path / "run.h5", estimators="fml-pooled", workers=n, per_block=True)
        for n in (1, 2)
    )
    assert (two.frames, two.per_block) == (17, one.per_block)
    assert two.estimators["fml-pooled"].throughput == one.estimators["fml-pooled"].throughput
