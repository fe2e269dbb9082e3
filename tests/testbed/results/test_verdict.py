"""What the verdict may claim, and what it must say beside that."""

import csv
import re
import shlex

import numpy as np
import pytest

import testbed
from analysis.array.geometry import UniformLine
from analysis.combiner import combine
from analysis.estimators import built_in
from analysis.performance.intervals import Mean
from captures import Capture
from testbed.results.all_snapshots import AllSnapshots
from testbed.results.leads import lead_in_words, worth_having
from testbed.results.rot import rot_db
from testbed.results.tally import Tally
from testbed.results.verdict import Conditions, verdict
from tests.support import cli, cli_json, preset, refusal, small_rig


def verdict_on(rates):
    """rates: by estimator, what it predicts and achieves in each frame."""
    tally = Tally([built_in(name) for name in rates], UniformLine(4), np.ones(4))
    for name, each in rates.items():
        for one in each[:, None]:
            tally.estimators[name].tuned.add_frame(one, one)
            tally.estimators[name].sinr.add(one)
    tally.frames = len(each)
    return verdict(tally, Conditions(4, 4, AllSnapshots("ls", 0.0, None)))[0].partition(":")[0]


def test_a_lead_must_pass_its_scatter_and_more_so_for_the_best_of_several(rng):
    noise = rng.permutation(np.linspace(-1, 1, 40))
    baseline, error = np.full(40, 5.0), noise.std(ddof=1) / np.sqrt(40)

    def called(errors_ahead, others=(), frames=40):
        rates = {"ls": baseline, "pbce-gae": baseline + noise + errors_ahead * error}
        rates |= dict.fromkeys(others, baseline / 2)
        return verdict_on({name: each[:frames] for name, each in rates.items()})

    assert [called(n) for n in (-2.3, -1.7, 1.7, 2.3)] == [
        "PBCE loses",
        "Too close to call",
        "Too close to call",
        "PBCE wins",
    ]
    assert called(2.3, ["pbce-sge", "pbce-gec", "pbce-music"]) == "Too close to call"
    assert called(2.9, ["pbce-sge", "pbce-gec", "pbce-music"]) == "PBCE wins"
    assert called(-2.3, ["mrc", "fml", "oas"]) == "Too close to call"
    assert called(30, frames=4) == "There are too few independent scenes to call"


def test_a_loss_is_not_called_a_lead():
    assert lead_in_words((-2.21, -1.5)) == "behind by 1.50 to 2.21"
    assert lead_in_words((0.1, 0.2), trusted=False) == "a difference of +0.10 to +0.20"
    ahead, level, behind = (1, 2), (-1, 1), (-2, -1)
    leads = {1: level, 2: ahead, 4: ahead, 8: level, 16: ahead, 48: behind}
    assert worth_having("x", leads).endswith("up to T = 4, and falls behind at T = 48.")


def test_the_rots_interval_is_of_a_power_ratio(rng):
    ratios = Mean()
    for value in 100 * rng.gamma(4, 1 / 4, 60):
        ratios.add_total(value, 1)
    linear = 10 * np.log10(ratios.interval())
    assert np.ptp(rot_db(ratios, np.inf, "quiet")[1]) == pytest.approx(np.ptp(linear), rel=0.05)


@pytest.mark.parametrize(
    ("hold", "frames", "says"),
    [(1, 20, None), (3, 45, "about 1. scenes"), (10, 30, "too few ind"), (0, 20, "that one scene")],
)
@pytest.mark.slow
def test_how_long_a_scene_lasts_is_learnt_and_said(run, tmp_path, hold, frames, says):
    config, path = small_rig(emulator__scene__redraw_frames=hold), tmp_path / "a.h5"
    testbed.capture(config, path, calibration=run.calibration, frames=frames, seed=2)
    result = testbed.analyze(path, estimators=[white])
    assert 0.7 < result.scenes.frames_each / (hold or frames) < 1.7
    assert re.search(says, result.verdict) if says else "scene" not in result.verdict
    assert ("white loses" in result.verdict) == (hold != 10)
    assert any("no winner" in one for one in result.warnings) == (hold == 10)
    assert testbed.replay(path, estimators="ls").scenes == result.scenes


def white(snapshots, noise_power):
    return np.eye(len(snapshots))


def test_the_best_baseline_is_also_given_all_the_snapshots(run):
    few = cli_json("analyze", run.capture, "--estimators=ls", "--workers=1")
    every = testbed.analyze(run.capture, snapshots=48, estimators="fml,toeplitz,oas,rblw,loaded")
    assert few["snapshots_available"] == every.snapshots_available == 48
    assert few["all_snapshots"]["estimator"] == every.best_baseline
    best = every.estimators[every.best_baseline].throughput
    assert few["all_snapshots"]["throughput"] == pytest.approx(best)
    assert (
        f"With all 48 the best baseline, {every.best_baseline}, gives {best:.2f}" in few["verdict"]
    )
    assert "had them all" in every.verdict


@pytest.mark.slow
def test_against_gives_the_same_paired_leads_from_every_command(run, folder):
    words = "--estimators=fml,ls", "--against=mrc"
    result = cli_json("analyze", run.capture, *words, "--csv=a.csv", "--workers=1")
    leads = {name: one["lead_over_rival_ci"] for name, one in result["estimators"].items()}
    other_way = testbed.analyze(run.capture, estimators="mrc", against="fml").estimators["mrc"]
    assert leads["fml"] == pytest.approx([-end for end in other_way.lead_over_rival_ci[::-1]])
    assert (leads["fml"][0] > 0, leads["mrc"], result["rival"]) == (True, [0, 0], "mrc")
    assert "Against mrc" in result["verdict"]
    assert "--against=mrc" in shlex.split(result["command"])
    with (folder / "a.csv").open() as table:
        assert float(next(csv.DictReader(table))["lead_over_rival_ci_low"]) == leads["fml"][0]
    replayed = cli_json("replay", run.capture, *words)
    (point,) = cli_json("campaign", run.capture, *words, "--out=c", "--workers=1")["points"]
    for other in (replayed, point):
        assert other["estimators"]["fml"]["lead_over_rival_ci"] == pytest.approx(leads["fml"])
    own = testbed.analyze(run.capture, estimators=["fml", white], against=white)
    assert (own.rival, list(own.estimators)) == ("white", ["fml", "white"])
    assert "Give one estimator" in refusal("analyze", run.capture, "--against=ls,fml")


def test_a_sweep_scores_every_baseline_and_says_what_pbce_is_told(folder, monkeypatch):
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda sweep: ())
    words = "sweep --rot=10 --snapshots=2 --trials=12 --workers=1 --estimators=pbce-gae".split()  # noqa: SIM905
    told = cli(*words, "--against=ls", "--out=a", "--all").stdout
    for text in (told, (folder / "a/report.html").read_text()):
        assert "told the true number of paths, 12" in text
        assert "pbce-gae, ahead by" in text
    assert "told" not in cli(*words, "--estimate-paths", "--out=b").stdout
    cells = [
        cli_json(*words, *more)["cells"][0]
        for more in (["--against=ls", "--out=a"], ["--estimate-paths", "--out=b"])
    ]
    assert [(one["best_baseline"], one["paths_given"]) for one in cells] == [
        ("toeplitz", 12),
        ("toeplitz", None),
    ]


def test_the_predicted_sinr_of_a_block_is_what_the_estimate_promises(run):
    columns = testbed.analyze(run.capture, estimators=[white], per_block=True).per_block
    promised = [
        combine(np.diag(block.noise_power), block.user_channel).predicted_sinr
        for block in testbed.blocks(run.capture)
    ]
    assert columns["predicted_sinr_db"] == pytest.approx(10 * np.log10(promised))
    assert np.mean(columns["sinr_db"]) < np.mean(columns["predicted_sinr_db"]) - 3


@pytest.mark.parametrize("hybrid", [False, True])
def test_an_emulated_run_is_repeated_from_what_it_stores(folder, hybrid):
    config = preset("hybrid", array__elements=4, hybrid__chains=2) if hybrid else small_rig()
    order = {"calibration": testbed.calibrate(config, "cal.h5"), "frames": 2}  # With no seed.
    if hybrid:
        testbed.online(config, "a.h5", estimators="auto", **order).run()
    else:
        testbed.capture(config, "a.h5", **order)
    assert cli("capture", "--repeat=a.h5", "--out=b.h5").exit_code == 0
    with Capture("a.h5") as first, Capture("b.h5") as again:
        assert len(again) == 2
        np.testing.assert_array_equal(again[1].samples, first[1].samples)
    assert "Give only --out" in refusal("capture", "--repeat=a.h5", "--seed=1")
    np.save("x.npy", np.exp(1j * np.arange(4000).reshape(2, -1) ** 2.0))
    testbed.import_recording("x.npy", "x.h5", sample_rate_hz=1e6, carrier_hz=1e9, force=True)
    assert "cannot be repeated" in refusal("capture", "--repeat=x.h5", "--out=c.h5")
