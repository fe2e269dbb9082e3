import csv
import re
import shlex
import shutil
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

import analysis
import testbed
from analysis.array.geometry import UniformLine
from analysis.numerics import complex_normal
from testbed.runners import batches
from tests import recordings
from tests.support import cli, cli_json, refusal, small_rig, write_channels

RATES = {"sample_rate_hz": 1e6, "carrier_hz": 1e9}


def untimed(analysis):
    return {name: replace(result, time_ms=0) for name, result in analysis.estimators.items()}


def test_a_fixed_scenes_angles_are_found_and_need_the_calibration(tmp_path):
    config = small_rig(
        emulator__scene__bearings_deg=[-31, 12],
        emulator__scene__ray_spread_deg=0,
        emulator__scene__fading=False,
    )
    calibration = testbed.calibrate(config, tmp_path / "cal.h5")
    testbed.capture(config, tmp_path / "run.h5", frames=10, seed=1)
    options = {"estimators": "pbce-gae", "paths": 2}
    raw = testbed.analyze(tmp_path / "run.h5", **options)
    good = testbed.analyze(tmp_path / "run.h5", calibration=calibration, **options)
    assert sorted(good.estimators["pbce-gae"].angles_deg) == pytest.approx([-31, 12], abs=0.4)
    assert raw.estimators["pbce-gae"].throughput < 0.8 * good.estimators["pbce-gae"].throughput
    assert "NO CALIBRATION" in raw.warnings[0]
    assert good.warnings == ()


def test_truth_feeds_only_pbce_id_the_mse_and_the_bound(run, tmp_path):
    shutil.copy(run.capture, tmp_path / "blind.h5")
    with h5py.File(tmp_path / "blind.h5", "r+") as file:
        del file["truth"]
    seeing, blind = testbed.analyze(run.capture), testbed.analyze(tmp_path / "blind.h5")
    expected = {k: replace(v, mse=None) for k, v in untimed(seeing).items() if k != "pbce-id"}
    assert untimed(blind) == expected
    assert blind.bound is None
    assert all(r.throughput <= r.rate < seeing.bound.rate for r in seeing.estimators.values())


@pytest.mark.slow
def test_workers_give_the_same_numbers(run, monkeypatch):
    monkeypatch.setattr(batches, "WORTH_WORKERS_S", 0)
    one, two = (testbed.analyze(run.capture, estimators="pbce-gae", workers=n) for n in (1, 2))
    assert untimed(one) == untimed(two)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for frames in (2, 64, 150):  # The statistics take a fixed room from 64 frames on.
        path = tmp_path / f"{len(peaks)}.h5"
        testbed.capture(small_rig(), path, frames=frames, seed=1)
        tracemalloc.start()
        testbed.analyze(path, estimators="ls")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1e6  # The extra frames are 12 MB.


def test_a_recording_is_scored_against_a_virtual_user_at_any_scale(rng, tmp_path):
    array = UniformLine(6)
    interferer, user = array.steering([-20, 15]).T
    samples = 30 * np.outer(interferer, complex_normal(rng, 4000)) + complex_normal(rng, 6, 4000)
    results = []
    for scale in (1, 1e-7, 1e6):
        files = write_channels(tmp_path, samples * scale)
        testbed.import_recording(files, tmp_path / f"{scale}.h5", **RATES)
        options = {"estimators": "fml,pbce-gae", "snapshots": 64, "user_angle_deg": 15}
        results.append(testbed.analyze(tmp_path / f"{scale}.h5", windows=20, **options).estimators)
    best = 10 * (6 - abs(np.vdot(interferer, user)) ** 2 / 6)
    for result in results:
        assert result["pbce-gae"].angles_deg[0] == pytest.approx(-20, abs=0.1)
        assert result["fml"].sinr_db == pytest.approx(10 * np.log10(best), abs=0.4)
        assert result["pbce-gae"].rate == pytest.approx(results[0]["pbce-gae"].rate, rel=1e-3)
    assert (
        "The user is virtual: at 15°"
        in cli("analyze", tmp_path / "1.h5", "--estimators=ls", "--user-angle=15", "--all").stdout
    )


def test_the_report_is_self_contained_and_users_text_stays_text(run, folder):
    name, note = "=1+<b>.h5", "<script>alert(1)</script>"
    testbed.capture(small_rig(note=note), name, calibration=run.calibration, frames=3, seed=1)
    result = testbed.analyze(name, estimators="pbce-music", report="a.html", csv="a.csv")
    page = (folder / "a.html").read_text()
    assert result.verdict in page
    assert not re.search("<script|<b>|https?:", page)
    assert "&lt;script&gt;" in page
    assert page.count('src="data:image/svg') == 6
    with (folder / "a.csv").open() as table:
        (row,) = csv.DictReader(table)
    assert row["captures"] == f"'{name}"
    assert float(row["throughput"]) == result.estimators["pbce-music"].throughput


def test_the_stated_command_repeats_the_run(run):
    first = testbed.analyze(
        run.capture, estimators="pbce-gae", snapshots=3, eta=0.6, regularize=False
    )
    again = cli_json(*shlex.split(first.command)[1:])
    assert again["estimators"]["pbce-gae"]["rate"] == first.estimators["pbce-gae"].rate


@pytest.mark.slow
def test_the_measured_recordings(data, tmp_path):
    captures, angles = recordings.import_all(data, tmp_path)
    result = testbed.analyze(captures, estimators="pbce-gae,auto,fml", paths=1, windows=12)
    assert len(captures) == 90
    assert recordings.median_angle_error(result, angles) <= 3.5
    assert result.verdict.startswith("PBCE loses")
    assert result.estimators["auto"].throughput > 0.95 * result.estimators["fml"].throughput


@pytest.mark.slow
def test_a_circular_array_runs_end_to_end(folder):
    turns = np.arange(8) / 8 * 2 * np.pi
    places = (0.007 * np.column_stack([np.cos(turns), np.sin(turns)])).tolist()
    config = small_rig(
        array__positions_m=places, reference__angle_deg=20, emulator__scene__rot_db=20
    )
    calibration = testbed.calibrate(config, "cal.h5")
    testbed.capture(config, "a.h5", calibration=calibration, frames=30, seed=1)
    result = testbed.analyze("a.h5", snapshots=2, report="a.html")
    assert result.verdict.startswith("auto wins")
    assert not any(name.startswith("pbce") for name in result.estimators)
    assert "needs a uniform line" in refusal("analyze", "a.h5", "--estimators=pbce-gae")
    testbed.export("a.h5", "a.sigmf")
    testbed.import_recording("a.sigmf", "b.h5", calibration=calibration)


def test_arrivals_come_with_levels_and_only_from_a_scene_that_holds_still(run, tmp_path):
    scene = {"bearings_deg": [-31, 55], "ray_spread_deg": 0, "fading": False, "rot_db": 13}
    config = small_rig(**{f"emulator__scene__{key}": value for key, value in scene.items()})
    testbed.capture(config, tmp_path / "a.h5", calibration=run.calibration, frames=10, seed=1)
    still = testbed.analyze(tmp_path / "a.h5", estimators="auto,pbce-gae")
    for result in still.estimators.values():
        assert sorted(result.angles_deg) == pytest.approx([-31, 55], abs=0.5)
    levels = [one.level_db for one in still.captures[0].arrivals]
    assert levels == pytest.approx([10, 10], abs=1)
    assert re.search(
        r"-3[01]\.\d° \(\d+\.\d dB\)", cli("analyze", tmp_path / "a.h5", "--estimators=ls").stdout
    )
    changing = testbed.analyze(run.capture, estimators="auto,pbce-gae")
    assert [result.angles_deg for result in changing.estimators.values()] == [(), ()]
    assert "Arrivals," not in cli("analyze", run.capture, "--estimators=ls").stdout


def test_a_frame_of_several_blocks_gets_both_answers_and_a_short_table(run):
    result = testbed.analyze(run.capture)
    one_block, whole = result.verdict.split(" A real receiver can pool the blocks. ")
    assert "pooled" not in one_block
    assert "auto-pooled gives" in whole
    assert (result.best_baseline, result.best_pooled_baseline) == ("toeplitz", "toeplitz-pooled")
    rival = result.estimators["toeplitz-pooled"].throughput
    ours = result.estimators["auto-pooled"]
    assert ours.ratio_to_best_baseline == pytest.approx(ours.throughput / rival)
    printed = cli("analyze", run.capture, "--workers=1").stdout
    rows = printed.split("\n\n")[1].splitlines()
    assert len(rows[2:]) <= 7  # Less the headings.
    assert {"ls", "toeplitz", "toeplitz-pooled", "bound"} <= {row.split()[0] for row in rows}
    everything = cli("analyze", run.capture, "--workers=1", "--all").stdout
    assert max(len(row) for row in everything.splitlines() + rows if " ±" in row[:30]) <= 80
    assert all(name in everything for name in result.estimators)


def test_a_frame_counts_with_the_tuning_that_led_before_it(run):
    def scaled(slot):
        return [np.diag(np.where(np.arange(8) == 0, 1, slot.tuning))] * 2

    own = analysis.Estimator("tuned", "", scaled, tunings=lambda slot: [1e9, 1.0])
    fixed = [replace(own, name=f"at{t}", tunings=lambda slot, t=t: [t]) for t in (1e9, 1.0)]
    sinrs = testbed.analyze(run.capture, estimators=[own, *fixed], per_block=True).per_block
    tuned, one_element, every_element = np.reshape(sinrs["sinr_db"], (-1, 3)).T
    assert list(tuned[:2]) == list(one_element[:2])
    assert list(tuned[-12:]) == list(every_element[-12:])
