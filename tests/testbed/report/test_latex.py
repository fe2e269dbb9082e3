import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import testbed
from analysis.estimators.interface import Estimator
from testbed.report import latex
from testbed.results.campaign import Campaign

LABELS = [r"50% & $x_1^2$ #{ ~\undefined", "[door] <open> |", "*Büro* 30° 天线 η", "--x", "a\n\nb"]
#: These are the widths of an IEEE paper.
PAPER = r"""\documentclass[twocolumn]{article}
\setlength{\textwidth}{7.16in}\setlength{\columnsep}{0.16in}
\begin{document}Text.\input{tables}\end{document}
"""


def campaign_of(labels):
    names = ["[my_own]", "*star"]
    points = [
        {
            "settings": {"point": label, "emulator.scene.rot_db": -number},
            "estimators": {name: {"throughput": number + 0.25} for name in names},
            "error": None,
        }
        for number, label in enumerate(labels)
    ]
    return Campaign(Path(), points, 0, scored={name: Estimator(name, "") for name in names})


def test_users_text_is_escaped():
    assert latex.escaped(r"a_b & 5% \x {#$}") == r"a\_b \& 5\% $\backslash$x \{\#\$\}"
    assert latex.escaped("-3 pbce-gae é 天") == r"$-$3 pbce-gae \'{e} (U+5929)"


def test_a_wide_table_is_split_and_loses_no_point():
    text = latex.main_table(campaign_of(map(str, range(40))), [])
    assert text.count(r"\begin{table") > 1
    assert all(text.count(f"& {number}.25 ") == 2 for number in range(40))
    assert "Interference over noise, ROT (dB) & 0 & $-$1 &" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_tables_compile_and_fit_a_paper(run, folder):
    analysis = testbed.analyze(run.capture, estimators="ls,fml")
    bits = {"bler": 0.125, "goodput_bps": 12e6}
    decoded = {name: replace(one, **bits) for name, one in analysis.estimators.items()}
    texts = [analysis.to_latex(), replace(analysis, estimators=decoded).to_latex()]
    assert "Emulated" in texts[0]
    assert f"fml & {analysis.estimators['fml'].sinr_db:.1f} &" in texts[0]
    assert r"12.5\% & 12.0" in texts[1]
    texts += [latex.main_table(campaign_of(one), []) for one in (LABELS, map(str, range(400)))]
    Path("tables.tex").write_text("\n".join(texts), encoding="ascii")
    Path("paper.tex").write_text(PAPER, encoding="ascii")
    words = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
