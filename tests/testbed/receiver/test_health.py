"""Damage must reach every result, and never give a confident figure."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from captures import Capture
from captures.writer import CaptureWriter
from tests.damage import LENGTH, plain
from tests.support import cli, cli_json

RIG = {"sample_rate_hz": 1e6, "carrier_hz": 2.4e9}
OPTIONS = {"estimators": "fml", "user_angle_deg": -20, "windows": 24}


def imported(samples, name="x", **keys):
    np.save(f"{name}.npy", (1e-3 * samples).astype(np.complex64))
    testbed.import_recording(f"{name}.npy", f"{name}.h5", **RIG, **keys)
    return f"{name}.h5"


@pytest.mark.slow
def test_a_damaged_recording_gives_the_sound_figures(rng, folder):
    reference = imported(plain(rng, angle_deg=0), "reference")
    known = testbed.calibrate_from(reference, "cal.h5", reference_angle_deg=0)
    samples = plain(rng) + np.array([[9], [4j], [-7], [0]])
    samples[3], samples[:, np.arange(LENGTH) % 8192 >= 6144] = 0, 0
    path = imported(samples, calibration=known)
    result = testbed.analyze(path, report="report.html", **OPTIONS)
    (capture,) = result.captures
    assert result.rot_db == pytest.approx(25, abs=0.5)
    assert [round(one.azimuth_deg) for one in capture.arrivals] == [25]
    assert result.estimators["fml"].sinr_db < 10 + 10 * np.log10(3)
    found = {one.kind: one for one in capture.health.findings}
    assert (found.keys(), capture.health.used_share) == ({"gap", "silent", "dc offset"}, 0.75)
    assert found["gap"].spans_s[0] == pytest.approx((6144e-6, 8192e-6))
    assert testbed.replay(path, **OPTIONS).health == testbed.inspect(path).health == capture.health
    assert cli_json("inspect", path)["health"]["used_share"] == 0.75
    assert "Zero-filled gaps" in cli("inspect", path).stdout
    assert "The health of the samples" in (folder / "report.html").read_text()


@pytest.mark.parametrize("kind", ["clipping", "gap"])
def test_too_little_gives_no_verdict(rng, folder, kind):
    samples = plain(rng)
    if kind == "gap":
        samples[:, 5000:] = 0
    else:
        samples = samples.view(float).clip(-25, 25).view(complex)
    result = testbed.analyze(imported(samples), **OPTIONS)
    assert result.verdict.startswith("There is no verdict")
    assert f"found: {kind}" in result.verdict


def test_a_frame_with_a_gap_is_left_out_whole(run, folder):
    assert testbed.inspect(run.capture).health.findings == ()
    with Capture(run.capture) as source, CaptureWriter(folder / "x.h5", source.header) as copy:
        for index, frame in source.sound_frames():
            samples = frame.samples.copy()
            samples[:, 900:1000] *= index % 4 != 0
            copy.append(replace(frame, samples=samples))
    result = testbed.analyze("x.h5", estimators="fml", per_block=True)
    assert set(result.per_block["frame"]) == set(range(12)) - {0, 4, 8}
    assert result.captures[0].health.used_share == 0.75
