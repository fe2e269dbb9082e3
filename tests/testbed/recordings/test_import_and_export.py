import h5py
import numpy as np
import pytest
import scipy.io
import sigmf

import testbed
from analysis.array.geometry import UniformLine
from analysis.numerics import complex_normal, power
from captures import Capture, export
from tests.captures.samples import SAMPLES, save_sigmf
from tests.support import cli, cli_json, refusal, write_channels


def samples_of(path):
    with Capture(path) as capture:
        return capture.read()


@pytest.mark.parametrize(("late", "offset"), [(0, 0.0), (517.3, 0.031), (1279.5, -0.21)])
def test_frames_are_found_in_another_tools_recording(rng, folder, late, offset):
    (folder / "testbed.toml").write_text("[array]\nelements = 4\n")
    period = cli_json("waveform")["samples"]
    looped = np.tile(np.fromfile("frame.cf32", "<c8"), 9) / 0.2
    user = np.fft.ifft(
        np.fft.fft(looped) * np.exp(-2j * np.pi * late * np.fft.fftfreq(len(looped)))
    )
    user *= np.exp(2j * np.pi * offset * np.arange(len(user)))
    user[4 * period + int(late) :][:period] = 0  # One frame is missing.
    toward_user, toward_interferer = UniformLine(4).steering([0, 30]).T
    samples = np.outer(3 * toward_user, user) + complex_normal(rng, 4, len(user))
    samples += np.outer(20 * toward_interferer, complex_normal(rng, len(user)))
    files = write_channels(folder, samples)
    found = cli_json("import", *files, "--config", "testbed.toml", "--find-frames", "--out", "a.h5")
    assert found["frames"] == 8 - (160 < late < 1270)
    result = cli_json("analyze", "a.h5", "--estimators", "fml", "--snapshots", 48)
    assert result["estimators"]["fml"]["sinr_db"] == pytest.approx(10 * np.log10(36), abs=0.6)
    assert result["captures"][0]["virtual_user"] is None


def test_a_recording_without_frames_is_refused_and_leaves_nothing(rng, folder):
    files = write_channels(folder, complex_normal(rng, 2, 4000))
    assert "No frame of our waveform" in refusal("import", *files, "--find-frames", "--out", "a.h5")
    assert sorted(folder.iterdir()) == files


def test_import_asks_only_for_what_the_file_lacks(folder):
    captures = [
        {"core:sample_start": 0, "core:global_index": 0, "core:frequency": 1e9},
        {"core:sample_start": 200, "core:global_index": 5000, "core:frequency": 1e9},
        {"core:sample_start": 400, "core:frequency": 2e9},
    ]
    save_sigmf(folder / "a.sigmf-meta", SAMPLES, captures)
    save_sigmf(folder / "b.sigmf-meta", SAMPLES)
    assert "--carrier" in refusal("import", "b.sigmf-meta", "--out", "a.h5")
    assert "--samples 0:400" in refusal("import", "a.sigmf-data", "--out", "a.h5")
    cli_json("import", "a.sigmf-data", "--samples", ":400", "--out", "a.h5")
    found = cli_json("inspect", "a.h5")
    assert (found["frames"], found["gaps"], found["carrier_hz"], found["sample_rate_hz"]) == (
        2,
        1,
        1e9,
        2e6,
    )


def test_a_marked_reference_calibrates_and_is_not_analyzed(data, folder):
    cli_json(
        "import", data / "formats" / "sigmf" / "archive.sigmf", "--samples=100:1900", "--out=a.h5"
    )
    assert cli_json("calibrate", "--from", "a.h5")["reference_kind"] == "tone"
    result = cli_json(
        "analyze", "a.h5", "--calibration=cal.h5", "--estimators=pbce-gae", "--paths=1"
    )
    assert abs(result["estimators"]["pbce-gae"]["angles_deg"][0]) > 10
    assert "calibration signal" in result["warnings"][-1]


@pytest.mark.parametrize("name", ["é 1.sigmf", "a.npy", "a.MAT", "large.mat"])
def test_exports_open_in_their_own_libraries_and_import_again(run, folder, monkeypatch, name):
    raw, flags = (
        samples_of(run.capture),
        ["--sample-rate=3.84e6", "--carrier=28e9"] * ("npy" in name),
    )
    monkeypatch.setattr(export, "MAX_V5_BYTES", 1 if "large" in name else 10**9)
    cli_json("export", run.capture, "--out", name)
    if "sigmf" in name:
        recording = sigmf.fromfile(name)
        recording.validate()
        theirs = recording.read_samples().T
    elif "large" in name:
        with h5py.File(name) as file:
            theirs = file["samples"][()].view(np.complex64).T
    else:
        theirs = np.load(name) if "npy" in name else scipy.io.loadmat(name)["samples"]
    np.testing.assert_array_equal(theirs, raw)
    assert cli_json("import", name, *flags, "--out", "back.h5")["elements"] == 8
    np.testing.assert_array_equal(samples_of("back.h5"), raw)
    assert cli_json("inspect", "back.h5")["spacing_m"] == pytest.approx(run.config.setup.spacing_m)


def test_calibrated_snapshots_lie_on_the_true_steering_vectors(run, folder):
    summary = testbed.export(run.capture, "a.mat", calibrated=True)
    stored = scipy.io.loadmat("a.mat")
    with Capture(run.capture) as capture:
        atoms = np.exp(-2j * np.pi * np.outer(np.arange(8), capture[0].truth["phase_shifts"]))
    block = stored["samples"][:, : summary.snapshots_per_block]
    left = block - atoms @ np.linalg.lstsq(atoms, block, rcond=None)[0]
    assert power(left).mean() == pytest.approx(0.75 * stored["noise_power"].mean(), rel=0.2)


def test_inspect_shows_the_capture_at_a_glance(run):
    found, text = cli_json("inspect", run.capture), cli("inspect", run.capture).stdout
    assert (found["frames"], found["elements"], found["complete"], found["gaps"]) == (
        12,
        8,
        True,
        0,
    )
    assert np.mean(found["levels_dbfs"]) == pytest.approx(-50 + 10 * np.log10(12), abs=3)
    assert all(
        words in text for words in ("emulated rig 1", "28 GHz", "8 ok", "2 checks", "12 frames")
    )


@pytest.mark.parametrize(
    ("carrier", "spacing", "doubted"),
    [("2.4", "62", True), ("2.4e9", "62", True), ("2.4GHz", "62mm", False)],
)
def test_a_slip_of_units_gets_a_warning(rng, folder, carrier, spacing, doubted):
    files = write_channels(folder, complex_normal(rng, 4, 500))
    flags = ("--sample-rate=1e6", "--carrier", carrier, "--spacing", spacing, "--out=a.h5")
    assert (
        any("unusual" in text for text in cli_json("import", *files, *flags)["warnings"]) == doubted
    )


RING = 0.1 * np.array([[np.cos(n), np.sin(n), n % 2] for n in range(5)])
LINE = np.outer(np.arange(5), [0, 0.1, 0])


@pytest.mark.parametrize("points", [RING, LINE, LINE[::-1], LINE[:, [0, 2, 1]]])
@pytest.mark.parametrize("pick", ["0,1,2,3,4", "3,4,0"])
@pytest.mark.parametrize("key", ["bearing", "cal_geometry"])
def test_a_sigmf_reference_from_any_direction_leaves_no_phase(rng, folder, points, pick, key):
    azimuth, elevation = np.radians([150, 35])  # SigMF's azimuth turns from +x toward -y.
    level = np.cos(elevation) * np.array([np.cos(azimuth), -np.sin(azimuth)])
    toward = np.append(level, np.sin(elevation))
    response = np.exp(2j * np.pi * points @ toward * 1e9 / 299792458)
    where = {"azimuth": 150, "elevation": 35, "point": list(1e4 * toward)}
    offsets, streams = [0, 40, -70, 10, 170], []
    for n, offset in enumerate(offsets):
        row = response[n] * np.exp(0.2j * np.arange(2000) + 1j * np.radians(offset))
        capture = {
            "core:frequency": 1e9,
            "spatial:phase_offset": offset,
            "spatial:calibration": {"caltype": "tone", key: where},
            "spatial:element_geometry": [{"point": list(point)} for point in points],
        }
        samples = 0.3 * row[None] + 0.001 * complex_normal(rng, 1, 2000)
        index = {"spatial:channel_index": n}
        streams.append(save_sigmf(folder / f"{n}.sigmf-meta", samples, [capture], **index))
    cli_json("import", *streams, "--pick", pick, "--out=a.h5")
    gain = testbed.calibrate_from("a.h5", "cal.h5").gain
    assert len(gain) == len(pick.split(","))
    np.testing.assert_allclose(np.angle(gain / gain[0]), 0, atol=0.01)


def test_a_wrong_pick_is_refused(folder):
    files = write_channels(folder, SAMPLES)
    for pick in ("0,3", "1,1", "2", "a,b"):
        assert "--pick" in refusal("import", *files, "--pick", pick, "--out=a.h5")
