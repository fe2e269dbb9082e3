import csv
import json
import subprocess
import sys

import numpy as np
import pytest

import testbed
from analysis.array.geometry import steering
from analysis.numerics import complex_normal
from analysis.performance import theory
from testbed.runners import batches
from testbed.runners.scene_trials import TrialsJob
from tests.support import cli_json, refusal, wait_for

SMALL = {"elements": 8, "interferers": 2, "rays": 1, "rot_db": [0, 10], "snapshots": 2}
QUICK = SMALL | {"estimators": "ls,pbce-gae", "trials": 40}


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda _: ())
    monkeypatch.setattr("testbed.report.html.data_uri", lambda figure: "")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_the_simulated_mse_meets_both_closed_forms(tmp_path, monkeypatch):
    # The baselines and the figures play no part here, and would take most of the time.
    monkeypatch.setattr(
        "testbed.runners.scene_trials.with_baselines", lambda named, *_: tuple(named)
    )
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda sweep: ())
    result = testbed.sweep(
        tmp_path, rot_db=[-10, 0], snapshots=[2, 4], estimators="ls,pbce-id-printed", trials=600
    )
    for cell in result.cells:
        for name, key in (("ls", "ls_mse"), ("pbce-id-printed", "pbce_mse")):
            figures = cell["estimators"][name]
            assert figures["mse"] == pytest.approx(cell[key], abs=np.ptp(figures["mse_ci"]))
            assert np.ptp(figures["mse_ci"]) < 0.25 * figures["mse"]


def test_the_angle_bound_is_the_textbooks_for_one_source_and_the_numerical_one_for_two(rng):
    amplitudes = complex_normal(rng, 2, 3)
    alone = theory.phase_shift_bound(9, np.array([0.2]), amplitudes[:1])
    assert alone[0] == pytest.approx(
        6 / (4 * np.pi**2 * np.linalg.norm(amplitudes[0]) ** 2 * 9 * 80)
    )

    def mean(values):
        return (steering(9, values[:2]) @ (values[2:8] + 1j * values[8:]).reshape(2, 3)).ravel()

    truth = np.concatenate([[0.2, 0.27], amplitudes.real.ravel(), amplitudes.imag.ravel()])
    slopes = np.array(
        [(mean(truth + step) - mean(truth - step)) / 2e-6 for step in 1e-6 * np.eye(14)]
    )
    expected = np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real))[:2]
    np.testing.assert_allclose(
        theory.phase_shift_bound(9, truth[:2], amplitudes), expected, rtol=1e-4
    )


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_music_reaches_the_bound_on_one_source(tmp_path):
    result = testbed.sweep(
        tmp_path,
        **SMALL | {"interferers": 1, "rot_db": 5, "snapshots": 4},
        estimators="pbce-music",
        trials=500,
    )
    assert result.cells[0]["estimators"]["pbce-music"]["angle_error_over_bound"] == pytest.approx(
        1, abs=0.15
    )


@pytest.mark.usefixtures("no_figures")
def test_weighting_by_power_mends_gec_under_strong_interference(tmp_path):
    (cell,) = testbed.sweep(
        tmp_path, rot_db=20, snapshots=4, estimators="pbce-gec,pbce-gec-weighted", trials=60
    ).cells
    assert (
        cell["estimators"]["pbce-gec-weighted"]["rate"]
        > 1.3 * cell["estimators"]["pbce-gec"]["rate"]
    )


@pytest.mark.slow
def test_the_command_writes_every_kind_of_file(folder):
    words = (
        "sweep",
        "--rot=-10,0",
        "--snapshots=2",
        "--trials=6",
        "--estimators=fml,pbce-music",
        "--out=s",
    )
    result = cli_json(*words)
    assert [(cell["rot_db"], cell["snapshots"]) for cell in result["cells"]] == [(-10, 2), (0, 2)]
    assert {"rate", "throughput", "mse", "throughput_ci"} <= set(
        result["cells"][0]["estimators"]["fml"]
    )
    assert json.loads((folder / "s" / "sweep.json").read_text())["cells"] == result["cells"]
    with (folder / "s" / "sweep.csv").open() as table:
        assert len(list(csv.DictReader(table))) == 4
    assert (
        len(list(folder.glob("s/figures/*.pdf"))) == len(list(folder.glob("s/figures/*.png"))) == 4
    )
    assert "--estimators=fml,pbce-music" in (folder / "s" / "report.html").read_text()
    assert "other settings" in refusal(*words, "--seed=1")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_workers_and_the_choice_of_estimators_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "WORTH_WORKERS_S", 0)
    one, three = (testbed.sweep(tmp_path / str(n), workers=n, **QUICK).cells for n in (1, 3))
    alone = testbed.sweep(tmp_path / "ls", **QUICK | {"estimators": "ls"}).cells
    assert one == three
    assert alone[1]["estimators"]["ls"] == one[1]["estimators"]["ls"]


@pytest.mark.usefixtures("no_figures")
def test_an_interrupted_sweep_resumes_without_repeating_cells(tmp_path, monkeypatch):
    def interrupt(_, done, __):
        if done > 50:
            raise KeyboardInterrupt

    whole = testbed.sweep(tmp_path / "whole", **QUICK)
    with pytest.raises(KeyboardInterrupt):
        testbed.sweep(tmp_path / "broken", progress=interrupt, **QUICK)
    run, seen = TrialsJob.run, set()
    monkeypatch.setattr(
        TrialsJob, "run", lambda job: seen.add(job.experiment.model.rot_db) or run(job)
    )
    assert testbed.sweep(tmp_path / "broken", **QUICK).cells == whole.cells
    assert seen == {10}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--elements=8"], "12 paths"),
        (["--trials=0"], "--trials is 0"),
        (["--snapshots=2,0"], "--snapshots is 0"),
        (["--rot=nan"], "not understood"),
        (["--estimators=fnl"], "Did you mean 'fml'"),
        (["--paper", "--rot=0"], "own grid"),
        (["--scheduler=here"], "tcp://"),
    ],
)
def test_impossible_settings_are_refused_before_any_work(folder, words, message):
    assert message in refusal("sweep", *words)
    assert not list(folder.iterdir())


@pytest.mark.usefixtures("no_figures")
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(run, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host=127.0.0.1"]
        options = [
            "--no-nanny",
            "--nthreads=1",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        workers = [
            subprocess.Popen([*command, *options], stderr=subprocess.DEVNULL) for _ in range(2)
        ]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            settings = QUICK | {"trials": 300}
            shared = testbed.sweep(
                tmp_path / "cluster",
                scheduler=address,
                progress=lambda _, done, __: done == 100 and workers[0].kill(),
                **settings,
            )
            analyses = [
                testbed.analyze([run.capture] * 2, estimators="fml", scheduler=s)
                for s in (address, None)
            ]
            assert workers[0].poll() is not None
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert shared.cells == testbed.sweep(tmp_path / "local", **settings).cells
    assert len({analysis.estimators["fml"].throughput for analysis in analyses}) == 1


@pytest.mark.parametrize("scene", [{}, {"channel": "cdl-d", "blocks": 3}])
def test_a_panel_of_two_polarizations_runs_the_papers_estimators(tmp_path, monkeypatch, scene):
    monkeypatch.setattr("testbed.report.sweep_figures.plots", lambda sweep: [])
    scene = scene | {"rot_db": 15, "snapshots": 4, "trials": 6, "interferers": 2}
    result = testbed.sweep(tmp_path / "out", panel=" 4 X 3x2", **scene)
    assert (result.settings.elements, result.settings.panel) == (24, "4x3x2")
    assert {"pbce-gae", "pbce-sge", "pbce-gec", "pbce-music", "toeplitz"} < set(result.names)
    figures = result.comparisons[0].estimators
    assert figures["pbce-gae"].rate > 2 * figures["ls"].rate


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--panel 8", "like 8x4"),
        ("--panel 8x4x3", "1 or 2"),
        ("--panel 0x4", "at least 2"),
        ("--panel 64x64", "at most 256"),
        ("--panel 8x4 --elements 16", "leave --elements out"),
        ("--panel 8x4 --paper", "--panel out"),
    ],
)
def test_a_wrong_panel_is_refused(folder, words, message):
    assert message in refusal("sweep", *words.split())
