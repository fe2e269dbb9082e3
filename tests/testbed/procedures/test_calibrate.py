import re
from dataclasses import replace

import h5py
import numpy as np
import pytest

import testbed
from analysis.array.geometry import UniformLine
from analysis.numerics import complex_normal
from calibration import CalibrationError, Placement, load
from testbed.emulator.array import EmulatedArray
from testbed.emulator.bench import Bench
from tests.support import cli, cli_json, refusal, rig, small_rig, write_channels
from tests.testbed.impaired import EVERY_IMPAIRMENT, calibrate_at, residual_phases_deg


@pytest.mark.slow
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


@pytest.mark.slow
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

    front_end = Bench(config, 0).front_end
    gains = front_end.gains(0) * front_end.response(np.zeros(1))[:, 0]

    def null_depths_db(matrix, angles=(-47.0, 9.0, 33.0)):
        seen, ideal = matrix @ actual.far_field(np.array(angles)), config.geometry.steering(angles)
        likeness = abs((ideal.conj() * seen).sum(axis=0)) ** 2 / 12
        return 10 * np.log10(1 - likeness / (abs(seen) ** 2).sum(axis=0))

    # A misplaced element's phase error changes with the angle, and one matrix must serve every
    # angle. Made from the emulator's true array, the least-squares matrix reaches -24, -29 and
    # -26 dB here. That is the limit, so the fit is held to it and not to a fixed depth.
    everywhere = np.degrees(np.arcsin(np.linspace(-1, 1, 201)))
    true, ideal = actual.far_field(everywhere), config.geometry.steering(everywhere)
    own_gains = (ideal[found.manifold.order].conj() * true).mean(axis=0)
    limit_db = null_depths_db(ideal * own_gains @ np.linalg.pinv(true))
    assert limit_db == pytest.approx([-24, -29, -26], abs=0.7)
    assert (null_depths_db(found.matrix(0.0) * gains) < limit_db + 0.7).all()

    page = tmp_path / "cal.html"
    testbed.calibrate_from(sorted(tmp_path.glob("cal*.h5")), tmp_path / "again.h5", report=page)
    shown = re.search(r"<td>at 20°.*?(-[\d.]+)</td>\s*</tr>", page.read_text("utf-8"), re.DOTALL)
    true_db = null_depths_db(found.matrix(0.0) * gains, [20.0])[0]
    assert float(shown[1]) == pytest.approx(true_db, abs=0.5)


def test_three_angles_leave_a_sound_array_alone_and_give_a_report(folder):
    config = rig(array__elements=8)
    found, actual = calibrate_at(config, folder, [-30, 0, 30]), Bench(config, 0).front_end.gains(0)
    assert found.manifold.is_ideal
    assert abs(np.angle(found.gain * actual[0] / actual, deg=True)).max() < 0.2
    files = [f"--from=cal{angle}.h5" for angle in (-30, 0, 30)]
    result = cli_json("calibrate", *files, "--report=cal.html")
    assert not any(result[key] for key in ("positions_fitted", "coupling_fitted", "warnings"))
    assert "Null depth toward each reference" in (folder / "cal.html").read_text()
    assert "own placements" in refusal("calibrate", *files, "--reference-angle=0", "--out=b.h5")


def imported_tone(rng, name, response, **options):
    samples = response[:, None] * np.exp(0.2j * np.arange(2000))
    np.save(f"{name}.npy", samples + 0.01 * complex_normal(rng, *samples.shape))
    testbed.import_recording(
        f"{name}.npy", f"{name}.h5", sample_rate_hz=1e6, carrier_hz=1e9, **options
    )
    return f"{name}.h5"


def test_attached_calibrations_line_up_sessions_with_other_phases(rng, folder, caplog):
    angles, phases, captures = [-40, -10, 20, 50], np.exp(2j * np.pi * rng.random((4, 4))), []
    for angle, gains in zip(angles, phases, strict=True):
        ahead = imported_tone(rng, f"r{angle}", gains)
        own = testbed.calibrate_from(ahead, f"c{angle}.h5", reference_angle_deg=0)
        response = gains * UniformLine(4).steering([angle])[[0, 2, 1, 3], 0]
        captures.append(imported_tone(rng, f"s{angle}", response, calibration=own))
    found = testbed.calibrate_from(captures, "cal.h5", reference_angle_deg=angles)
    assert found.manifold.order.tolist() == [0, 2, 1, 3]
    np.testing.assert_allclose(found.gain, phases[0] / phases[0, 0], atol=3e-3)
    assert "channel phases of s-40.h5" in caplog.text


def test_a_dip_at_one_angle_is_named_and_leaves_the_gain_alone(rng, folder):
    angles = [-60, 0, 30]
    responses = UniformLine(4).steering(angles)
    responses[0, 0] *= 0.25
    captures = [imported_tone(rng, f"a{n}", responses[:, n]) for n in range(3)]
    found = testbed.calibrate_from(captures, "cal.h5", reference_angle_deg=angles)
    assert found.status == ("ok",) * 4
    np.testing.assert_allclose(found.gain, 1, atol=3e-3)
    (warning,) = found.warnings
    assert warning.startswith("Channel 0 is weak only with the reference at -60°")


def test_a_line_warns_of_endfire_and_refuses_a_reference_behind_it(rng, folder):
    words = ("calibrate", "--from", imported_tone(rng, "a", np.ones(4)))
    assert "call broadside 90°" in cli_json(*words, "--reference-angle=-90")["warnings"][0]
    assert cli_json(*words, "--reference-angle=70", "--out=b.h5")["warnings"] == []
    assert "is at 40°" in refusal(*words, "--reference-angle=140", "--out=c.h5")
    assert "front from back" in refusal("calibrate", "--reference-angle=140", "--out=c.h5")


PLACES_M = [[0, 0, 0], [0.15, 0, 0.02], [0.1, 0.12, 0], [0, 0.1, 0.13]]


def test_a_reference_behind_and_above_a_placed_array(rng, folder):
    toward = [-0.5 * np.sqrt(0.5), -0.5 * np.sqrt(0.5), np.sqrt(0.75)]  # 135° round, and 60° up.
    response = np.exp(2j * np.pi * np.dot(PLACES_M, toward) * 1e9 / 299792458)
    capture = imported_tone(rng, "a", response, config=rig(array__positions_m=PLACES_M))
    place = ("--reference-angle=135", "--reference-elevation=60")
    cli_json("calibrate", "--from", capture, *place, "--report=cal.html")
    np.testing.assert_allclose(load("cal.h5").gain, 1, atol=3e-3)
    assert load("cal.h5").placements == (Placement(135, elevation_deg=60),)
    testbed.calibrate_from(capture, "level.h5", reference_angle_deg=20)
    with h5py.File("cal.h5") as new, h5py.File("level.h5") as old:
        assert (new.attrs["version"], old.attrs["version"]) == (3, 1)
        assert "elevation" not in old.attrs["placements"]


@pytest.mark.parametrize("range_m", [None, 1.0])
def test_the_emulated_reference_can_be_anywhere(tmp_path, range_m):
    place = {"angle_deg": -140, "elevation_deg": 25, "range_m": range_m}
    config = rig(array__positions_m=PLACES_M, radio__carrier_hz=1e9, reference=place)
    found, actual = testbed.calibrate(config, tmp_path / "cal.h5"), Bench(config, 0).front_end
    np.testing.assert_allclose(found.gain, actual.gains(0) / actual.gains(0)[0], rtol=5e-3)
    summary = testbed.capture(config, tmp_path / "run.h5", calibration=found, frames=1, seed=1)
    assert summary.warnings == ()
    assert residual_phases_deg(tmp_path / "run.h5").max() < 0.5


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
        assert ["not checked" in text for text in summary.warnings] == [True] * (not interval)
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
