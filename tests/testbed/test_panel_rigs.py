"""A panel with two polarizations goes through the whole tool, and through its files."""

import h5py
import numpy as np
import pytest
from scipy import io

import testbed
from captures import Capture
from tests.support import cli, preset, refusal, rig

SMALL = {"array__columns": 3, "array__rows": 2, "reference__samples": 2048}
TWICE = [[0, 0], [0.005, 0], [0, 0], [0.005, 0]]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panel")
    scene = {"emulator__scene__interferers": 2, "emulator__scene__rays": 1}
    config = preset("panel", **SMALL, **scene, emulator__scene__rot_db=20)
    testbed.calibrate(config, folder / "cal.h5")
    testbed.capture(config, folder / "run.h5", calibration=folder / "cal.h5", frames=12, seed=1)
    return folder / "run.h5"


def test_the_preset_counts_columns_then_rows_then_polarizations():
    setup = preset("panel").setup
    steps = np.array(setup.positions_m) / (setup.wavelength_m / 2)
    np.testing.assert_allclose(steps[[1, 8, 32, 63]], [[1, 0, 0], [0, 0, 1], [0, 0, 0], [7, 0, 3]])
    assert (setup.polarization, setup.carrier_hz) == ((0,) * 32 + (1,) * 32, 28e9)


def test_pbce_nulls_both_polarizations_with_found_and_with_true_angles(run):
    result = testbed.analyze(run, estimators="pbce-gae,pbce-id,mrc").estimators
    assert result["pbce-id"].sinr_db > result["mrc"].sinr_db + 10
    assert result["pbce-gae"].sinr_db > result["pbce-id"].sinr_db - 1.5


def test_only_files_that_need_the_new_fields_get_the_new_versions(run, tmp_path):
    line = rig(array__elements=4, reference__samples=2048)
    testbed.calibrate(line, tmp_path / "cal.h5")
    testbed.capture(line, tmp_path / "run.h5", frames=1)
    for folder, versions in ((tmp_path, [1, 1]), (run.parent, [4, 5])):
        for name, version in zip(("run.h5", "cal.h5"), versions, strict=True):
            with h5py.File(folder / name) as file:
                assert (file.attrs["version"], "polarization" in file) == (version, version > 1)


@pytest.mark.parametrize("suffix", [".mat", ".sigmf"])
def test_an_export_comes_back_with_its_polarizations(run, tmp_path, suffix):
    testbed.export(run, tmp_path / f"out{suffix}")
    summary = testbed.import_recording(tmp_path / f"out{suffix}", tmp_path / "back.h5")
    testbed.import_recording(tmp_path / f"out{suffix}", tmp_path / "some.h5", pick=[6, 0, 7, 1])
    with Capture(run) as old, Capture(tmp_path / "back.h5") as new:
        assert (new.header.polarization, summary.warnings) == ([0] * 6 + [1] * 6, ())
        np.testing.assert_allclose(new.header.positions_m, old.header.positions_m)
    with Capture(tmp_path / "some.h5") as some:
        assert some.header.polarization == [1, 0, 1, 0]


def test_repeated_positions_name_the_key(rng, tmp_path):
    with pytest.raises(testbed.InputError, match=r"array\.polarization\b"):
        rig().changed({"array.positions_m": TWICE})
    samples = rng.standard_normal((4, 4000, 2)).view(complex)[..., 0]
    places = np.pad(TWICE, ((0, 0), (0, 1)))
    io.savemat(tmp_path / "x.mat", {"x": samples, "positions_m": places, "fs": 1e6, "fc": 28e9})
    (warning,) = testbed.import_recording(tmp_path / "x.mat", tmp_path / "a.h5").warnings
    assert "array.polarization" in warning
    config = rig(array__positions_m=TWICE, array__polarization=[0, 0, 1, 1])
    assert not testbed.import_recording(
        tmp_path / "x.mat", tmp_path / "b.h5", config=config
    ).warnings


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["polarizations=2"], "needs columns"),
        (["columns=4", "polarizations=3"], "polarizations"),
        (["columns=1", "polarizations=2"], "2 places"),
        (["columns=4", "polarization=[0,1,0,1]"], "polarizations = 2"),
        ([f"positions_m={TWICE}", "polarizations=2"], "in place of polarizations"),
        ([f"positions_m={TWICE}", "polarization=[0,1]"], "each of 4"),
    ],
)
def test_a_wrong_description_is_refused(settings, words):
    assert words in " ".join(refusal("doctor", *(f"--set=array.{s}" for s in settings)).split())


def test_a_reference_for_each_polarization_is_joined_on_the_command_line(tmp_path):
    keys = ["array.columns=3", "array.rows=2", "array.polarizations=2", "reference.samples=2048"]
    for slant in (0, 90):
        settings = (f"--set={key}" for key in (*keys, f"emulator.reference.slant_deg={slant}"))
        said = cli("calibrate", *settings, "--out", tmp_path / f"{slant}.h5")
        assert "does not reach polarization" in said.stderr
        assert "dead" not in said.stdout + said.stderr
    halves = (f"--from={tmp_path / f'{slant}.h5'}" for slant in (0, 90))
    said = cli("calibrate", *halves, "--out", tmp_path / "both.h5", "--report", tmp_path / "c.html")
    assert said.stdout.count(" ok") == 12


def test_doctor_calls_no_polarization_dead_that_an_outside_source_misses():
    source = {"emulator__reference__tone_hz": 28.0005e9, "emulator__reference__slant_deg": 0}
    assert {one.status for one in testbed.doctor(preset("panel", **SMALL, **source)).channels} == {
        "ok"
    }
