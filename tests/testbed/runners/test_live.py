import re
import threading
import time

import numpy as np
import pytest

import testbed
from analysis.combiner import measured_sinr
from analysis.dsp.delay import delay, shift_frequency
from analysis.numerics import decibels, power
from analysis.throughput import LinkAdaptation
from captures import Capture
from testbed.report import live_view
from testbed.runners.worker import Worker
from testbed.waveforms.lookup import sent_waveform
from tests.support import cli, cli_json, preset, small_rig, start
from tests.testbed.kills import CONFIG

FIXED = {
    "emulator__scene__ray_spread_deg": 0,
    "emulator__scene__fading": False,
    "emulator__scene__redraw_frames": 0,
}


def shared_figures(estimators):
    keys = ("rate", "throughput", "sinr_db", "outage", "angles_deg")
    return {name: [figures.get(key) for key in keys] for name, figures in estimators.items()}


def test_replay_gives_the_numbers_of_analyze(run):
    offline, replayed = (
        cli_json("analyze", run.capture),
        cli_json("replay", run.capture, "--speed", 50),
    )
    assert shared_figures(replayed["estimators"]) == shared_figures(offline["estimators"])
    assert (replayed["frames"], replayed["skipped"]) == (12, 0)


def test_replay_of_a_recording_gives_the_numbers_of_analyze(run, tmp_path):
    path = tmp_path / "a.h5"
    testbed.capture(
        small_rig(link__source="none", analysis__windows=4),
        path,
        calibration=run.calibration,
        frames=9,
        seed=1,
    )
    offline, replayed = (
        cli_json(command, path, "--estimators=fml,pbce-gae") for command in ("analyze", "replay")
    )
    assert shared_figures(replayed["estimators"]) == shared_figures(offline["estimators"])


def test_replay_keeps_to_its_speed(run, monkeypatch):
    waits = []
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    monkeypatch.setattr(
        threading.Event,
        "wait",
        lambda self, s=None, wait=threading.Event.wait: waits.append(s) or wait(self, s and 0.001),
    )
    testbed.replay(run.capture, speed=0.01, estimators="ls")
    assert max(filter(None, waits)) == pytest.approx(11 / 52 / 0.01, rel=0.02)


@pytest.mark.slow
def test_a_script_gets_weights_that_null_the_raw_interference(run, tmp_path):
    config = small_rig(
        emulator__scene__rot_db=25,
        emulator__scene__bearings_deg=[-40, 20],
        emulator__user__bearing_deg=-5,
        emulator__user__rays=1,
        **FIXED,
    )
    with testbed.online(
        config, tmp_path / "a.h5", calibration=run.calibration, frames=8, seed=1
    ) as session:
        estimates = [estimate for estimate in session if estimate.estimator == "pbce-gae"]
    last = estimates[-1]
    with Capture(tmp_path / "a.h5") as capture:
        truth = capture[last.frame].truth
    gains = last.raw_weights.conj() * truth["block_gains"][:, last.block]
    assert last.frame == 7
    assert power(gains @ truth["signatures"]).sum() < 0.3 * power(gains @ truth["user_channel"])
    assert session.result().estimators["pbce-gae"].estimates == len(estimates)


def _sinr_db(output, frame, waveform, block, weights=None):
    """As a user would measure it, from samples in time, with the frame's stored offsets."""
    centred = shift_frequency(np.atleast_2d(output), -frame.frequency_offset_hz / 3.84e6)
    grid = waveform.demodulate(delay(centred, -frame.timing_offset_samples))[
        :, waveform.data, block
    ]
    combined = grid[0] if weights is None else np.einsum("ck,csk->sk", weights.conj(), grid)
    symbols = waveform.symbols[waveform.data, block].ravel()
    return decibels(measured_sinr(np.ones(1), combined.reshape(1, -1), symbols))


@pytest.mark.parametrize(
    ("front_end", "enough"),
    [
        ({"delay_error_samples": 0}, "raw_weights"),
        ({}, "subcarrier_weights"),
        ({"mirrored_channels": [2]}, "subcarrier_weights"),
        ({"delay_error_samples": 8, "iq_image_db": -20}, "combine"),
    ],
)
def test_what_is_handed_out_reaches_the_sinr_reported_or_says_not(tmp_path, front_end, enough):
    config = small_rig(emulator__front_end=front_end, emulator__user__snr_db=5)
    calibration, path = testbed.calibrate(config, tmp_path / "cal.h5"), tmp_path / "a.h5"
    options = {"frames": 5, "seed": 1, "estimators": "fml", "snapshots": 32}
    with testbed.online(config, path, calibration=calibration, **options) as session:
        estimates = [one for one in session if one.estimator == "fml"]
    waveform, losses = sent_waveform(config), []
    with Capture(path) as capture:
        for one in estimates:
            frame = capture[one.frame]
            where, raw = (frame, waveform, waveform.blocks[one.block]), frame.samples
            upright = np.where(one.mirrored[:, None], raw.conj(), raw)
            reached = [
                _sinr_db(one.raw_weights.conj() @ raw, *where),
                _sinr_db(upright, *where, one.subcarrier_weights),
                _sinr_db(one.combine(raw), *where),
            ]
            stated = [one.raw_sinr_db, one.subcarrier_sinr_db, one.sinr_db]
            assert np.maximum(reached, -5) == pytest.approx(np.maximum(stated, -5), abs=0.2)
            losses.append(one.sinr_db - np.array(reached))
    forms = ["raw_weights", "subcarrier_weights", "combine"]
    assert forms[int((np.mean(losses, axis=0) < 0.5).argmax())] == enough
    short = [form for form, loss in zip(forms, np.max(losses, axis=0), strict=True) if loss > 0.5]
    told = " ".join(session.result().warnings)
    assert [form for form in forms if re.search(f"{form}[^:.]* fall", told)] == short


@pytest.mark.parametrize("source", ["radio", "none"])
@pytest.mark.parametrize("hybrid", [False, True])
def test_without_delay_errors_the_single_vector_is_enough(tmp_path, hybrid, source):
    keys = {
        "link__source": source,
        "emulator__front_end": {"delay_error_samples": 0, "dc_offset_dbfs": -120},
        "emulator__user__snr_db": 10,
    }
    config = (
        preset("hybrid", array__elements=8, hybrid__chains=2, **keys)
        if hybrid
        else small_rig(**keys)
    )
    calibration = testbed.calibrate(config, tmp_path / "cal.h5")
    options = {"calibration": calibration, "frames": 2, "seed": 1, "estimators": "mrc"}
    with testbed.online(config, tmp_path / "a.h5", **options) as session:
        for one in [one for one in session if one.estimator == "mrc"]:
            assert (one.raw_sinr_db, one.subcarrier_sinr_db) == pytest.approx(
                (one.sinr_db, one.sinr_db), abs=0.2
            )
    assert session.result().estimators["mrc"].estimates >= 2


@pytest.mark.slow
def test_settings_given_online_are_stored_and_analyze_remembers_as_replay_does(run, tmp_path):
    path, options = tmp_path / "a.h5", {"snapshots": 2, "forgetting": 0.9, "estimators": "auto"}
    testbed.online(
        small_rig(**FIXED), path, calibration=run.calibration, frames=12, seed=1, **options
    ).run()
    offline, replayed = (cli_json(command, path) for command in ("analyze", "replay"))
    assert (offline["snapshots"], list(offline["estimators"])) == (2, ["auto"])
    assert shared_figures(offline["estimators"]) == shared_figures(replayed["estimators"])
    forgetful = cli_json("analyze", path, "--forgetting", 0)
    assert forgetful["estimators"]["auto"]["rate"] < offline["estimators"]["auto"]["rate"]


@pytest.mark.slow
def test_a_worker_that_dies_is_reported_at_once_and_started_again(run, tmp_path, monkeypatch):
    collect, victims = Worker.collect, []

    def die_once(worker):
        if worker._current and not victims:
            victims.append(worker._process)
            collect(worker)
            worker._process.kill()
        return collect(worker)

    monkeypatch.setattr(Worker, "collect", die_once)
    options = {"calibration": run.calibration, "duration_s": 600, "estimators": "ls", "seed": 1}
    with testbed.online(run.config, tmp_path / "a.h5", **options) as session:
        assert next(iter(session)).frame > 0
        assert any("ls died" in text for text in session.result().warnings)
    assert testbed.inspect(tmp_path / "a.h5").complete


@pytest.mark.slow
def test_a_stuck_estimator_skips_and_the_file_gets_every_frame(run, tmp_path, monkeypatch):
    score, path = Worker.collect, tmp_path / "a.h5"
    written = threading.Event()

    def stuck_until_the_end(worker, *arguments):
        if worker._current and worker.receiver.estimators[0].name == "pbce-gec":
            assert written.wait(60)
        return score(worker, *arguments)

    monkeypatch.setattr(Worker, "collect", stuck_until_the_end)
    with testbed.online(
        run.config, path, calibration=run.calibration, frames=20, seed=1, estimators="ls,pbce-gec"
    ) as session:
        for estimate in session:
            if estimate.frame == 19:
                written.set()
    result = session.result()
    slow = result.estimators["pbce-gec"]
    assert slow.skipped + slow.estimates / 2 == 20 == testbed.inspect(path).frames
    assert result.skipped == slow.skipped >= 18


def test_leaving_the_block_finishes_the_file(run, tmp_path):
    with testbed.online(
        run.config, tmp_path / "a.h5", duration_s=600, estimators="ls", seed=1
    ) as session:
        next(iter(session))
    assert testbed.inspect(tmp_path / "a.h5").complete


def test_the_rate_is_chosen_before_the_outcome_and_settles_at_the_target(rng):
    lucky, unlucky = LinkAdaptation(0.2), LinkAdaptation(0.2)
    predicted = np.array([4.0, 2.0])
    assert np.array_equal(
        lucky.send_frame(predicted, predicted), unlucky.send_frame(predicted, 0 * predicted)
    )
    assert unlucky.backoff < 0.5 < lucky.backoff
    for _ in range(3000):
        lucky.send_frame(predicted, predicted * rng.random(2))
    assert (lucky.result().outage, lucky.backoff) == pytest.approx((0.2, 0.2), abs=0.03)


@pytest.mark.slow
def test_gec_with_forgetting_follows_a_moving_and_an_appearing_interferer(tmp_path):
    config = small_rig(
        array__elements=16,
        emulator__scene__bearings_deg=[-40, 30],
        emulator__scene__speed_deg_per_s=20,
        emulator__scene__appear_s=[0, 0.4],
        **FIXED,
    )
    calibration = testbed.calibrate(config, tmp_path / "cal.h5")
    options = {"estimators": "pbce-gec", "snapshots": 1, "paths": 2, "forgetting": 0.8}
    with testbed.online(
        config, tmp_path / "a.h5", calibration=calibration, frames=50, seed=1, **options
    ) as session:
        estimates = [estimate for estimate in session if estimate.estimator == "pbce-gec"]
    time_s = estimates[-1].time_s
    assert sorted(estimates[-1].angles_deg) == pytest.approx(
        np.array([-40, 30]) + 20 * time_s, abs=2.5
    )
    assert not any(
        abs(e.angles_deg[0] - 33) < 4 for e in estimates if e.time_s < 0.35 and e.angles_deg
    )


@pytest.mark.slow
def test_online_json_and_the_view(run, folder):
    (folder / "testbed.toml").write_text(CONFIG.replace("3000", "55"))
    result = cli_json(
        "capture", "--online", "--calibration", run.calibration, "--frames", 6, "--seed", 1
    )
    assert result["frames"] == 6
    assert {"estimates_per_s", "latency_p99_ms", "skipped"} <= set(result) & set(
        result["estimators"]["ls"]
    )
    assert (
        result["estimators"]["ls"]["throughput"] == result["estimators"]["ls"]["causal_throughput"]
    )
    assert "Calibration: 2 checks" in cli("replay", "run.h5", "--estimators=ls").stdout
    lines = live_view.spectrum(testbed.replay("run.h5", estimators="pbce-gae", paths=2), 60)
    assert 1 <= lines[0].count("▼") <= 2
    assert max(map(len, lines)) <= 60


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.slow
def test_following_a_file_that_another_process_writes(folder, killed):
    (folder / "testbed.toml").write_text(CONFIG.replace("3000", "55"))
    with start("capture", "--duration", 600) as writer:

        def end_it(so_far):
            if so_far.frames > 30:
                (writer.kill if killed else writer.terminate)()

        try:
            followed = testbed.replay("run.h5", follow=True, estimators="ls", watch=end_it)
        finally:
            writer.kill()
    assert followed.frames == testbed.inspect("run.h5").frames > 30
    assert any("stopped before" in text for text in followed.warnings) == killed
