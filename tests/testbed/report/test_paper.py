"""Figures go into a paper as they are: in size, in fonts, in grey, and in their words."""

import copy
import re
import typing
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from pydantic import BaseModel

import testbed
from analysis.estimators import BUILT_IN
from analysis.estimators.interface import Estimator
from testbed.config.sweep import SweepSettings
from testbed.report import campaign_figures, sweep_figures
from testbed.report.labels import axis_of, setting_label
from testbed.report.paper import fitted
from testbed.report.sizes import ONE_COLUMN, TWO_COLUMNS
from testbed.report.style import canvas, lines
from testbed.results.campaign import Campaign
from tests.support import cli, refusal

SWEEP = ("sweep", "--out=s", "--workers=1", "--trials=2", "--elements=4", "--estimators=ls")
SWEEP += ("--rot=0", "--snapshots=2")


def width_in(pdf):
    return float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", Path(pdf).read_bytes())[1]) / 72


def keys_of(model, table=""):
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *typing.get_args(field.annotation))
        inner = [one for one in kinds if isinstance(one, type) and issubclass(one, BaseModel)]
        yield from keys_of(inner[0], f"{table}{name}.") if inner else [table + name]


def test_no_two_estimators_look_alike_in_grey():
    own = [Estimator(f"mine-{number}", "") for number in range(9)]
    styles = lines([*BUILT_IN.values(), *own])
    assert len({(one["marker"], one["fillstyle"]) for one in styles.values()}) == len(styles)
    leading = (
        "ls",
        "fml",
        "pbce-gae",
        "auto",
        "pbce-pooled",
        "fml-pooled",
        "auto-pooled",
        "mine-0",
    )
    assert len({styles[name]["linestyle"] for name in leading}) == len(leading)
    assert lines([*own[::-1], *BUILT_IN.values()]) == styles
    assert lines(own[:1])["mine-0"] == styles["mine-0"]
    assert lines([BUILT_IN["oas"]])["oas"] == styles["oas"]


def test_every_key_and_option_is_named_in_words_and_units():
    for key in (*keys_of(testbed.Config), *SweepSettings.model_fields):
        label, _ = axis_of(key)
        assert not re.search(r"[._]|\b(db|dbfs|deg|hz)\b", label), key
        assert label.endswith("(dB)") == key.endswith("_db"), key
    assert axis_of("emulator.user.snr_db")[0] == "User's SNR (dB)"
    assert axis_of("emulator.front_end.drift_deg_per_min")[0] == "Drift (degrees/min)"
    assert axis_of("delay_spread_s", [0, 3e-7]) == ("Delay spread (ns)", pytest.approx([0, 300]))
    assert setting_label("radio.carrier_hz", 2.45e9) == "Carrier frequency: 2.45 GHz"


def test_a_bler_of_zero_is_drawn_on_the_log_axis_and_the_goodput_in_megabits():
    def point(mcs, bler, high):
        figures = {"bler": bler, "bler_ci": [bler / 2, high], "goodput_bps": 4e6 * (1 - bler)}
        estimators = {"ls": figures | {"throughput": 1, "throughput_ci": None}}
        facts = {"error": None, "rot_db": None, "emulated": False}
        return {"settings": {"nr.mcs": mcs}, "estimators": estimators} | facts

    points = [point(4, 0, 0.003), point(10, 0.02, 0.04), point(20, 1, 1)]
    campaign = Campaign(Path(), points, 0, scored={"ls": BUILT_IN["ls"]})
    drawn = {name: figure.axes[0] for name, _, figure in campaign_figures.plots(campaign)}
    bler, goodput = drawn["bler-against-nr.mcs"], drawn["goodput-against-nr.mcs"]
    ticks = {one.get_text(): one.get_position()[1] for one in bler.get_yticklabels()}
    assert bler.get_yscale() == "log"
    assert bler.get_ylim()[0] < ticks["0"] < 0.003
    assert ticks["0.01"] == pytest.approx(0.01)
    for axes, expected in ((bler, [ticks["0"], 0.02, 1]), (goodput, [4, 3.92, 0])):
        (line,), _ = axes.get_legend_handles_labels()
        assert line.get_ydata() == pytest.approx(np.array(expected))


def test_a_figure_has_the_columns_width_and_legible_text_inside_it(folder):
    name = r"a_very_long_name_with_$\bm{R}$_that_no_formula_could_be_and_no_column_holds"
    figures = {"estimators": {name: {"throughput": 1}}, "error": None, "rot_db": None}
    points = [figures | {"settings": {"point": one}, "emulated": True} for one in (name, "b")]
    campaign = Campaign(Path(), points, 0, scored={name: Estimator(name, "")})
    for size, inches in ((ONE_COLUMN, 3.5), (TWO_COLUMNS, 7.16)):
        ((_, _, figure),) = campaign_figures.plots(campaign, size)
        figure.savefig("own.pdf")
        assert width_in("own.pdf") == pytest.approx(inches)
        assert b"/Type3" not in Path("own.pdf").read_bytes()
        assert {one.get_fontsize() for one in figure.findobj(Text) if one.get_text()} == {8}
        box = figure.get_tightbbox()
        assert 0 <= box.x0 < box.x1 <= inches
        assert figure.get_suptitle() == "Emulated, not from a real radio."


@pytest.mark.slow
def test_analyze_writes_the_figures_that_its_result_hands_over(run, folder, monkeypatch):
    words = "analyze", run.capture, "--estimators=ls,fml", "--workers=1", "--figure-size=one-column"
    assert "--figures FOLDER" in refusal(*words)
    assert cli(*words, "--figures=f").exit_code == 0
    assert "exists" in refusal(*words, "--figures=f")
    monkeypatch.chdir(run.capture.parent)
    result = testbed.analyze("run.h5", estimators="ls,fml")
    monkeypatch.chdir(folder)
    figures = result.figures("two-column")
    assert copy.deepcopy(result).to_json() == result.to_json()
    assert {one.stem for one in Path("f").glob("*.pdf")} == set(figures)
    assert {width_in(one) for one in Path("f").glob("*.pdf")} == {3.5}
    assert Path("f/table.tex").read_text(encoding="ascii") == result.to_latex()
    for name in ("throughput-against-T", "SINR-distributions", "beam-patterns"):
        (line,) = (one for one in figures[name].axes[0].lines if one.get_label().startswith("fml"))
        assert (line.get_marker(), line.get_fillstyle()) == ("^", "none")


@pytest.mark.parametrize("limits", [(5.8e4, 6.7e4), (1e-3, 10)])
def test_a_log_axis_has_true_labels_with_no_small_exponents(limits):
    figure, axes = canvas("x", "y")
    axes.set(yscale="log", ylim=limits)
    fitted(figure, ONE_COLUMN)
    labels = [one for one in axes.get_yticklabels(which="both") if one.get_text()]
    assert len(labels) > 2
    for one in labels:
        mantissa, _, power = one.get_text().rpartition("·")
        exponent = int(power[2:].translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")))
        assert float(mantissa or 1) * 10.0**exponent == pytest.approx(one.get_position()[1])


def test_a_live_result_draws_its_own_throughputs(run):
    result = testbed.replay(run.capture, estimators="ls,fml")
    bars = result.figures()["throughput"].axes[0].patches
    expected = sorted(one.throughput for one in result.estimators.values())
    assert [bar.get_width() for bar in bars] == pytest.approx(expected)
    assert f"{expected[-1]:.2f}" in result.to_latex()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["sweep", "campaign"])
def test_a_folder_that_is_resumed_with_another_size_is_redrawn(command, run, folder, monkeypatch):
    module = sweep_figures if command == "sweep" else campaign_figures
    every = module.plots  # One figure shows it, and each takes a while to draw.
    monkeypatch.setattr(module, "plots", lambda *given: islice(every(*given), 1))
    words = SWEEP if command == "sweep" else (command, run.capture, "--out=s", "--estimators=ls")
    assert "one-column" in refusal(*words, "--figure-size=wide")
    assert not Path("s").exists()
    assert cli(*words, "--figure-size=two-column").exit_code == 0
    (file,) = Path("s/figures").glob("*.pdf")
    assert width_in(file) == pytest.approx(7.16)
    assert "already" in cli(*words, "--figure-size=one-column").stderr
    assert width_in(file) == 3.5
    assert cli(*words).exit_code == 0
    assert width_in(file) not in (3.5, pytest.approx(7.16))
    assert Path("s/table.tex").exists()


def test_a_campaign_draws_its_estimators_as_every_other_command_does(run, folder):
    result = testbed.campaign_from([run.capture], "study", estimators="ls,fml", workers=1)
    assert lines(result.scored.values())["fml"] == lines([BUILT_IN["fml"]])["fml"]
