"""The manual's examples work as written. Each page is followed from the top, in an empty folder.

A block's language says what is done with it:

- `sh` is run, and may hold only `testbed` commands.
- `python` is run, or saved if the sentence before it ends in "as `NAME.py`:".
- `toml` is loaded as a configuration, unless it is part of a pyproject.toml.
- `text`, `bat` and `py` need an installation, a radio, a cluster, the reader's own files or minutes
  of work. Their `testbed` commands are parsed, and `py` is compiled.
"""

import csv
import re
import shlex
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import typer

import testbed
from testbed import manual
from testbed.cli import app
from testbed.radios.iio import library as iio_library
from testbed.radios.usrp import library as uhd_library
from tests.pinned.observe import PACKAGES
from tests.support import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.S | re.M)
PROGRAM = typer.main.get_command(app)
COMMANDS = PROGRAM.commands
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    saved_as: str | None

    def lines(self):
        joined = self.code.replace("\\\n", " ").splitlines()
        return [line.strip() for line in joined if line.strip()]


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for fence in FENCE.finditer(text):
        indent, language, code = fence.groups()
        name = re.search(r"as `(\w+\.py)`:\s*\Z", text[: fence.start()])
        yield Block(language, re.sub(f"(?m)^{indent}", "", code), name and name[1])


def prose(page):
    """Return the page without its blocks, and with what it takes from the source's declarations."""
    is_manual = page.parent.name == "docs"
    return FENCE.sub("", manual.page(page.stem, PROGRAM) if is_manual else page.read_text("utf-8"))


def anchors(page):
    """Return the anchors of the written headings, which are all that GitHub shows."""
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def follow(page):
    """Do what the page says in the current folder, and return what its commands print."""
    printed, names = "", {}
    for block in blocks(page):
        if block.saved_as:
            Path(block.saved_as).write_text(block.code, encoding="utf-8")
        elif block.language == "python":
            exec(compile(block.code, page.name, "exec"), names)
        elif block.language == "sh":
            for words in filter(None, (shlex.split(line, comments=True) for line in block.lines())):
                assert words[0] == "testbed", f"{words} cannot be run here: mark its block as text"
                result = cli(*words[1:])
                assert result.exit_code == 0, f"{shlex.join(words)}\n{result.stderr}"
                assert page.stem != "README" or "Warning" not in result.stderr, result.stderr
                printed += result.stdout
    return printed


@pytest.fixture(autouse=True)
def _no_real_radio(monkeypatch):
    """An example that is marked wrongly must not reach the address in a preset."""
    for library in (iio_library, uhd_library):
        monkeypatch.setattr(library, "load", lambda: pytest.fail("It needs a radio: mark it text"))


@pytest.mark.slow
def test_the_tutorial_ends_in_a_plot_with_the_readers_estimator(folder):
    page = ROOT / "docs/tutorial.md"
    printed = follow(page)
    (shown,) = (block.code for block in blocks(page) if block.code.startswith("In this"))
    answer, table = shown.split("\n\n")
    stated, found = (
        np.array(re.findall(r"\d+\.\d+", text[text.index("rot_db   PBCE") :])[:30], dtype=float)
        for text in (table, printed)
    )
    assert found == pytest.approx(stated, abs=0.011)  # The last digit may round either way.
    assert " ".join(answer.split()) in printed
    assert "PBCE beats LS, but only draws with the best baseline: pbce-gae" in printed
    with (folder / "rot/campaign.csv").open(encoding="utf-8-sig") as table:
        strongest = {row["estimator"]: float(row["throughput"]) for row in csv.DictReader(table)}
    assert strongest["pbce-gae"] > max(strongest["fml"], strongest["ls"])
    assert list(folder.glob("rot/figures/*.pdf"))
    for run in ("rot-mine", "snapshots"):
        assert "my_loading" in (folder / run / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_example_estimators_are_compared_with_the_baselines(folder):
    printed = " ".join(follow(ROOT / "docs/estimators.md").split())
    assert len((folder / "mine.py").read_text().splitlines()) == 10
    for name in ("tapered", "running"):
        assert re.search(rf"{name} gives [\d.]+ bit/s/Hz, against [\d.]+ for", printed)
        assert re.search(rf"{name} against [\w-]+: (ahead|behind|a difference)", printed)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem not in ("tutorial", "estimators")],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_the_other_pages_run(page, folder, monkeypatch):
    # Rendering is most of the work, and the tutorial and the reports' own tests cover it.
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda figure, renderer: None)
    follow(page)


@every_page
def test_every_block_is_valid(page, folder):
    np.savez("turntable.npz", responses=np.exp(1j * np.outer(range(32), np.linspace(-3, 3, 64))))
    for block in blocks(page):
        assert block.language in ("sh", "python", "toml", "text", "bat", "py"), block.code
        if block.language in ("python", "py"):
            compile(block.code, page.name, "exec")
        elif block.language == "toml":
            if "project" not in tomllib.loads(block.code):
                Path("example.toml").write_text(block.code, encoding="utf-8")
                testbed.load_config("example.toml")
        else:
            for line in block.lines():
                if re.match(r"testbed \w", line):
                    _, name, *words = shlex.split(line.split("&")[0], comments=True)
                    COMMANDS[name].make_context(name, words)


@every_page
def test_commands_in_sentences_have_the_flags_that_they_are_given(page):
    for name, rest in re.findall(r"`testbed (\w+)([^`]*)`", prose(page)):
        known = {flag for one in COMMANDS[name].params for flag in one.opts + one.secondary_opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= known | {"--help"}, name


@every_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_front_page_lists_every_page_once():
    listed = [name for names in manual.groups().values() for name in names]
    assert sorted([*listed, manual.FRONT_PAGE]) == sorted(page.stem for page in PAGES[1:])
    assert listed[0] == "tutorial"


def test_the_site_has_the_names_of_every_public_package():
    assert set(re.findall(r"(?m)^- `(.*)`$", manual.page("api", PROGRAM))) == set(PACKAGES)


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
