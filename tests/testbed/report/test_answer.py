"""The sentence or two that open a page or a screen claim what the verdict does, and no more."""

import html
import re
import textwrap
from dataclasses import dataclass, replace

import pytest

import testbed
from analysis.estimators import BUILT_IN
from testbed.receiver.health import Health, HealthFinding
from testbed.report import analysis_text, doctor_report
from testbed.report.answer import answer
from testbed.results import tables
from testbed.results.contests import Contest, Entry
from testbed.results.result import Comparison, Result
from tests.support import cli

WIN, DRAW, LOSS = (0.1, 0.9), (-0.1, 0.9), (-0.9, -0.1)
FEW = "there are too few independent scenes"


@dataclass(frozen=True)
class Points(Result):
    points: tuple

    @property
    def comparisons(self):
        return self.points

    def to_json(self):
        return {}


def contest(lead, over_ls=WIN, doubt="", baseline="fml"):
    entries = Entry("pbce-gae", 3, None), Entry(baseline, 2, None), Entry("ls", 1, None)
    return Contest("best", "PBCE", False, *entries, lead, over_ls, doubt)


def result_of(*points):
    """points: the contests at each."""
    numbered = enumerate(points)
    return Points(
        tuple(Comparison({}, {"n": n}, contests=one) for n, one in numbered), scored=BUILT_IN
    )


@pytest.mark.parametrize(
    ("held", "says"),
    [
        (contest(WIN), "PBCE beats both LS and the best baseline"),
        (contest(DRAW), "PBCE beats LS, but only draws with the best baseline"),
        (contest(LOSS), "PBCE beats LS, but loses to the best baseline"),
        (contest(LOSS, LOSS), "PBCE loses to both LS and the best baseline"),
        (contest(WIN, doubt=FEW), f"no winner can be named, since {FEW}"),
    ],
)
def test_one_comparison_is_called_by_its_interval(held, says):
    figures = "pbce-gae gives 3.00 bit/s/Hz, against 2.00 for fml and 1.00 for ls."
    assert answer(result_of([held]), "Here") == f"Here, {says}: {figures}"


def test_a_win_on_one_block_does_not_hide_a_loss_on_the_frame_or_the_users():
    pooled = replace(contest(LOSS, baseline="fml-pooled"), pooled=True)
    own = replace(contest(DRAW), role="user", title="mine")
    assert answer(result_of([contest(WIN), own, pooled]), "Here").endswith(
        "With the blocks pooled, PBCE loses to fml-pooled; your mine only draws with fml."
    )


def test_points_are_counted_and_one_in_doubt_is_no_win():
    points = [[contest(lead)] for lead in (WIN, WIN, DRAW, LOSS)] + [[contest(WIN, doubt=FEW)], []]
    assert answer(result_of(*points), "Here") == (
        "Here, PBCE beats the best baseline at 2 of 6 points, only draws at 1, and loses at 1; "
        f"at 1 no winner can be named, since {FEW}. It beats LS at 4 of 6 points."
    )
    outcomes, *_ = tables.short_columns(result_of(*points), lambda at, one: "")
    assert outcomes == ("PBCE", "wins", "wins", "draws", "loses", "no call", "-")


def test_a_role_that_passes_between_estimators_is_one_column():
    result = result_of([contest(WIN)], [contest(WIN, baseline="oas")])
    headings = [one[0] for one in tables.short_columns(result, lambda at, one: "")]
    assert headings == ["PBCE", "ls", "pbce-gae", "best\nbaseline"]
    assert "The best baseline is fml or oas." in tables.short_legend(result)


def test_long_and_wide_tables_are_cut_to_a_screen():
    rows = tables.short_rows([(f"heading {n:>20}", *map(str, range(50))) for n in range(6)])
    assert (len(rows), rows[1][0], rows[-1][0]) == (1 + tables.MOST_POINTS, "0", "49")
    parts = tables.side_by_side(rows, 1)
    assert max(map(tables.width, parts)) <= 80
    assert [one for part in parts for one in part[0][1:]] == list(rows[0][1:])


def test_the_answer_says_what_the_figures_rest_on(run):
    result = testbed.analyze(run.capture, estimators="pbce-music")
    assert analysis_text.answer(result).startswith("In this emulated run, PBCE ")
    (capture,) = result.captures
    real = replace(capture, emulated=False, calibration_created=None)
    (held,) = result.contests
    guessed = replace(held, entry=replace(held.entry, basis="predicted"))
    assert analysis_text.answer(replace(result, captures=(real,), contests=(guessed,))).startswith(
        "In this run, with partly predicted figures and no calibration, PBCE "
    )
    health = Health((HealthFinding("gap", (0,), "stretch left out", 0.9, (), ""),), 0.1)
    said = analysis_text.answer(replace(result, captures=(replace(capture, health=health),)))
    assert "the health check withholds the verdict: 10% of the samples" in said
    assert "PBCE" not in said


def test_the_screen_is_short_and_the_page_folds_the_rest(run, folder, monkeypatch):
    monkeypatch.setattr("testbed.report.html.data_uri", lambda figure: "plot")
    names = "--estimators=mrc,oas,rblw,loaded,fml-pooled,pbce-music,pbce-sge"
    printed = cli("analyze", run.capture, names, "--against=ls", "--report=a.html", "--workers=1")
    lines = printed.stdout.splitlines()
    assert sum(len(textwrap.wrap(line, 80)) or 1 for line in lines) <= 30
    page = html.unescape((folder / "a.html").read_text(encoding="utf-8"))
    shown, folded = page.split("<body>")[1].split('<details class="part">', 1)
    assert re.findall("<p class=.answer.|<img|<table", shown) == [
        '<p class="answer"',
        "<img",
        "<table",
    ]
    assert lines[0] in shown
    assert re.findall("<tr><td>(.*?)<", shown)[0] == "ls"
    assert ("<td>mrc" in shown, "<td>mrc" in folded) == (False, True)
    made_with = testbed.analyze(run.capture, estimators="ls").made_with
    for text in (made_with["software"], *made_with["inputs"].values()):
        assert text in folded


def test_the_doctor_names_the_worst_that_it_found():
    def said(*statuses):
        findings = [{"subject": f"s{n}", "status": one} for n, one in enumerate(statuses)]
        return doctor_report.answer({"findings": findings, "radios": {}})

    assert said("ok") == "The checks found no problem with the rig."
    assert said("ok", "warning").endswith("but gave 1 warning (s1).")
    assert said("warning", "problem") == "The rig is not ready: the checks found 1 problem (s1)."
