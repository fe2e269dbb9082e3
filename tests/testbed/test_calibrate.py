from dataclasses import replace

import numpy as np
import pytest

import testbed
from analysis.arrays import complex_normal
from analysis.geometry import UniformLine
from calibration import CalibrationError
from testbed.emulator.array import EmulatedArray
from testbed.emulator.bench import Bench
from tests.support import cli, cli_json, refusal, rig, small_rig, write_channels
from tests.testbed.impaired import EVERY_IMPAIRMENT, calibrate_at, residual_phases_deg


def test_each_emulated_fault_is_named_and_analysis_goes_on(tmp_path):
    faults = {"dead": [1], "weak": [3], "unstable": [4], "mirrored": [6]}
    config = small_rig(**{f"emulator__front_end__{kind}_channels": n for kind, n in faults.items()})
    found = testbed.calibrate(config, tmp_path / "cal.h5", report=tmp_path / "cal.html")
    assert found.status == ("ok", "dead", "ok", "weak", "unstable", "ok", "mirrored", "ok")
    testbed.capture(config, tmp_path / "run.h5", calibration=found, frames=12, seed=1)
    result = testbed.analyze(tmp_path / "run.h5", estimators="pbce-gae,mrc")
    assert result.estimators["pbce-gae"].rate > result.estimators["mrc"].rate
    assert "goes on without it" in result.warnings[0]
    assert "Channel 1 is dead" in (tmp_path / "cal.html").read_text()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"emulator__reference__echo_db": -10}, "Multipath"),
        ({"emulator__reference__interferers_on": True}, "An interferer"),
        ({"emulator__reference__snr_db": 46}, "is clipping"),
    ],
)
def test_a_spoilt_reference_is_named(tmp_path, keys, words):
    assert words in testbed.calibrate(small_rig(**keys), tmp_path / "cal.h5").warnings[0]


@pytest.mark.parametrize(
    "place",
    [{"reference__splitter": True}, {"reference__range_m": 0.1, "reference__angle_deg": 15}],
)
def test_imbalance_is_found_through_a_splitter_and_in_the_near_field(tmp_path, place):
    config = small_rig(emulator__front_end__iq_image_db=-25, **place)
    found, actual = testbed.calibrate(config, tmp_path / "cal.h5"), Bench(config, 0).front_end
    np.testing.assert_allclose(found.gain, actual.gains(0) / actual.gains(0)[0], rtol=5e-3)
    np.testing.assert_allclose(found.image, actual.images, atol=2e-3)


def test_several_angles_give_wiring_positions_and_coupling(tmp_path):
    config = rig(array__elements=12, **EVERY_IMPAIRMENT)
    found = calibrate_at(config, tmp_path, [0, -55, -30, -12, 20, 40, 60])
    actual, wavelength = EmulatedArray(config), config.setup.wavelength_m
    assert found.warnings[-1].startswith(
        "Swapped cables: channel 2 is element 5, channel 5 is element 2"
    )
    error = found.manifold.offsets_m[:, 0] / wavelength - (actual.x - 0.5 * (np.arange(12) - 5.5))
    assert error.std() < 0.005  # The positions are 0.02 off.
    assert 20 * np.log10(abs(found.manifold.coupling[0])) == pytest.approx(-18, abs=1.5)

    angles, front_end = np.array([-47.0, 9.0, 33.0]), Bench(config, 0).front_end
    raw = (front_end.gains(0) * front_end.response(np.zeros(1))[:, 0])[:, None] * actual.far_field(
        angles
    )
    ideal = config.geometry.steering(angles)

    def null_depths_db(corrected):
        likeness = abs((ideal.conj() * corrected).sum(axis=0)) ** 2 / 12
        return 10 * np.log10(1 - likeness / (abs(corrected) ** 2).sum(axis=0))

    gains_alone = (found.correction[:, None] * raw)[found.manifold.order]
    assert (null_depths_db(found.matrix(0.0) @ raw) < null_depths_db(gains_alone) - 6).all()


def test_two_angles_show_a_swap_and_a_sound_array_shows_none(tmp_path):
    for name, swaps, order in (
        ("a", [[0, 7]], [7, 1, 2, 3, 4, 5, 6, 0]),
        ("b", [], list(range(8))),
    ):
        (tmp_path / name).mkdir()
        found = calibrate_at(
            small_rig(emulator__array__swapped_cables=swaps), tmp_path / name, [-5, 8]
        )
        assert found.manifold.order.tolist() == order


def test_several_angles_from_imported_tones(rng, folder):
    gains, words = np.exp(2j * np.pi * rng.random(4)), []
    for angle in (-30, 0, 25):
        wired = (gains * UniformLine(4).steering([angle])[[0, 2, 1, 3], 0])[:, None]
        samples = wired * np.exp(0.2j * np.arange(999)) + 0.01 * complex_normal(rng, 4, 999)
        cli(
            "import",
            *write_channels(folder, samples),
            "--sample-rate=1e6",
            "--carrier=1e9",
            f"--out={angle}.h5",
        )
        words += [f"--from={angle}.h5", f"--reference-angle={angle}"]
    result = cli_json("calibrate", *words, "--report", "cal.html")
    assert [channel["element"] for channel in result["channels"]] == [0, 2, 1, 3]
    assert "2 values for 3" in refusal("calibrate", *words[:-1], "--out", "other.h5")


def test_drift_is_followed_in_little_air_time(tmp_path):
    residuals = {}
    for interval in (2, 0):
        config = small_rig(
            emulator__front_end__drift_deg_per_min=10,
            reference__check_interval_s=interval,
            capture__frames_per_s=1,
        )
        calibration = testbed.calibrate(config, tmp_path / f"cal{interval}.h5")
        summary = testbed.capture(
            config, tmp_path / f"{interval}.h5", calibration=calibration, frames=40, seed=1
        )
        assert summary.check_air_share < 0.02
        assert summary.warnings == ()
        residuals[interval] = residual_phases_deg(tmp_path / f"{interval}.h5").max()
    assert residuals[2] < 0.5 < 3 < residuals[0]


@pytest.mark.parametrize(
    ("mode", "words"),
    [(90, "90-degree jump"), (180, "180-degree jump"), ("random", "random phases")],
)
def test_new_phases_on_connecting_are_named_and_corrected(tmp_path, mode, words):
    config = small_rig(emulator__front_end__phases_on_connect=mode)
    calibration = testbed.calibrate(config, tmp_path / "cal.h5")
    summary = testbed.capture(
        config, tmp_path / "run.h5", calibration=calibration, frames=3, seed=1
    )
    assert words in summary.warnings[0]
    assert words in testbed.analyze(tmp_path / "run.h5", estimators="ls").warnings[0]
    assert residual_phases_deg(tmp_path / "run.h5").max() < 0.5


def test_a_rig_that_cannot_check_warns_by_age(run, tmp_path):
    old = replace(
        testbed.calibrate(run.config, tmp_path / "cal.h5"), created="2020-01-01T00:00:00+00:00"
    )
    blind = testbed.capture(
        small_rig(reference__source="none"), tmp_path / "a.h5", calibration=old, frames=1, seed=1
    )
    assert "hours old" in blind.warnings[0]
    assert "hours old" in testbed.analyze(tmp_path / "a.h5", estimators="ls").warnings[0]
    assert testbed.analyze(run.capture, calibration=old, estimators="ls").warnings == ()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radio__carrier_hz": 27e9}, "carrier"),
        ({"radio__gain_db": 3}, "gain of 0 dB, not 3"),
        ({"radio__sample_rate_hz": 2e6}, "sample rate"),
        ({"emulator__seed": 2}, "the radio emulated rig 1"),
    ],
)
def test_another_setting_or_radio_is_refused_unless_the_user_insists(run, tmp_path, keys, words):
    options = {"calibration": run.calibration, "frames": 1, "seed": 1}
    with pytest.raises(CalibrationError, match=f"{words}.*--force"):
        testbed.capture(small_rig(**keys), tmp_path / "a.h5", **options)
    assert (
        words
        in testbed.capture(small_rig(**keys), tmp_path / "a.h5", force=True, **options).warnings[0]
    )
    assert words in refusal("analyze", tmp_path / "a.h5", "--calibration", run.calibration)
