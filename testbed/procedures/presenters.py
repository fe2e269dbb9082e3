"""This module gives each kind of result the code that draws it and writes its LaTeX.

A result cannot reach `report` or `runners` itself, so the command that makes it hands it one of
these. They load matplotlib only when they are used.
"""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.feedback import Progress, no_progress
from testbed.files import replace_file
from testbed.receiver.plan import ReceiverPlan
from testbed.report.sizes import PAGE, Size, size_named
from testbed.results.analysis import Analysis
from testbed.results.campaign import Campaign
from testbed.results.closeup import Example
from testbed.results.curve import Curve
from testbed.results.live import LiveResult
from testbed.results.result import Result
from testbed.results.sweep import Sweep
from testbed.runners.batches import Runner
from testbed.runners.closeup import example_of
from testbed.runners.curve import curve_of
from testbed.runners.frame_jobs import READER

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE = "table.tex"
#: This file holds the name of the size of the figures beside it. Without it, that is PAGE.
SIZE_FILE = "figures/size.txt"
VIRTUAL_USER = "The user is virtual."


def _latex(result: Result, emulated: bool, *notes: str) -> str:
    from testbed.report import latex, panels

    return latex.main_table(result, [*notes, panels.caveats(result.comparisons, emulated)])


class AnalysisPresenter:
    """An AnalysisPresenter scores some frames again when the figures are asked for."""

    def __init__(self, plans: Sequence[ReceiverPlan]) -> None:
        # The script may be in another folder by the time that it asks for the figures.
        self._plans = [replace(plan, path=plan.path.absolute()) for plan in plans]
        self._curve: Curve | None = None

    def score(self, result: Analysis, runner: Runner, progress: Progress) -> tuple[Example, Curve]:
        """Return the close-up of the first frame, and the curve against T or the dwells."""
        if self._curve is None:
            self._curve = curve_of(result, result.leading(), self._plans, runner, progress)
        return example_of(result, self._plans[0]), self._curve

    def figures(self, result: Analysis, size: str) -> dict[str, "Figure"]:
        from testbed.report import capture_figures

        room = size_named(size)
        with Runner(1) as runner, closing(READER):
            example, curve = self.score(result, runner, no_progress)
        return capture_figures.of_analysis(result, example, curve, room)

    def latex(self, result: Analysis) -> str:
        notes = [f"T = {result.snapshots} snapshots."]
        notes += [VIRTUAL_USER] if any(one.virtual_user for one in result.captures) else []
        notes += [] if all(one.health.is_enough for one in result.captures) else [result.verdict]
        return _latex(result, result.emulated, *notes)


class LivePresenter:
    """A LivePresenter serves `replay` and `online`."""

    def figures(self, result: LiveResult, size: str) -> dict[str, "Figure"]:
        from testbed.report import capture_figures

        return capture_figures.of_live_run(result, size_named(size))

    def latex(self, result: LiveResult) -> str:
        return _latex(result, result.emulated, VIRTUAL_USER if result.virtual_user else "")


class SweepPresenter:
    """A SweepPresenter serves `sweep`."""

    def figures(self, result: Sweep, size: str) -> dict[str, "Figure"]:
        from testbed.report import sweep_figures

        plots = (draw(size_named(size)) for draw in sweep_figures.plots(result))
        return {name: figure for plot in plots for name, figure in plot.by_name.items()}

    def latex(self, result: Sweep) -> str:
        trials = f"Each column is from {result.settings.trials} simulated trials."
        return _latex(result, False, trials, result.condition and f"{result.condition}.")


class CampaignPresenter:
    """A CampaignPresenter serves `campaign` and `campaign_from`."""

    def figures(self, result: Campaign, size: str) -> dict[str, "Figure"]:
        from testbed.report import campaign_figures

        return {
            name: figure for name, _, figure in campaign_figures.plots(result, size_named(size))
        }

    def latex(self, result: Campaign) -> str:
        return _latex(result, any(point["emulated"] for point in result.finished))


def pdf_files(result: Result, size: Size) -> dict[str, bytes]:
    """Return each of the result's figures as a PDF file, by the file's name."""
    from testbed.report.style import image

    return {f"{name}.pdf": image(one, "pdf") for name, one in result.figures(size.name).items()}


def has_size(folder: Path, size: Size) -> bool:
    """Tell whether the figures in a sweep's or a campaign's folder were drawn at that size."""
    file = folder / SIZE_FILE
    return (
        file.read_bytes().strip() if file.exists() else PAGE.name.encode()
    ) == size.name.encode()


def replace_figures(folder: Path, files: Mapping[str, bytes], size: Size) -> None:
    """Replace a folder's figures by those files, and note their size once all of them are there."""
    replace_file(folder / SIZE_FILE, b"mixed\n")
    for name, content in files.items():
        replace_file(folder / "figures" / name, content)
    replace_file(folder / SIZE_FILE, f"{size.name}\n".encode())
