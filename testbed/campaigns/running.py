"""This module goes through a campaign's points, and writes its files at the end."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from analysis import AnalysisError
from analysis.estimators.interface import Estimator
from calibration import CalibrationError
from captures.errors import CaptureError, StorageError
from testbed.campaigns.analyzer import Analyzer
from testbed.campaigns.folder import CampaignFolder
from testbed.config.campaign import (
    in_words,
)
from testbed.errors import TestbedError
from testbed.feedback import Warnings
from testbed.procedures.presenters import (
    SIZE_FILE,
    TABLE,
    CampaignPresenter,
    has_size,
    pdf_files,
    replace_figures,
)
from testbed.report.sizes import Size
from testbed.results.campaign import Campaign

#: These errors fail one point, and the campaign goes on.
POINT_FAULTS = (TestbedError, AnalysisError, CalibrationError, CaptureError)
RESUME = "The finished points are kept in {}. Run the same command again to resume."


def run_points(
    folder: CampaignFolder,
    points: Sequence[tuple[Mapping[str, Any], Path]],
    take: Callable[[int, str], Sequence[str]],
    analyzer: Analyzer,
    size: Size,
) -> Campaign:
    """Capture and analyze each point that the folder lacks, and return the whole campaign.

    points: each one's settings and capture. take: makes that capture, and gives warnings.
    size: of the figures' files.
    """
    from testbed.report.campaign_page import campaign_files

    results, about, resumed = [], dict[str, Any](), 0
    try:
        for number, (settings, path) in enumerate(points, start=1):
            step, result = f"Point {number} of {len(points)}", folder.read(number)
            analyzer.progress("Points", number - 1, len(points))
            try:
                if result is None:
                    result = analyzer.result(path, take(number, step), step)
                    folder.store(number, result)
                elif reason := analyzer.why_stale(path, result):
                    Warnings().add(f"{step} is analyzed again, since {reason}.")
                    result = analyzer.result(path, result.get("of_capturing", ()), step)
                    folder.set_aside(number)
                    folder.store(number, result)
                else:
                    resumed += 1
            except StorageError as error:  # Every later point would meet it too.
                raise StorageError(f"{error} {RESUME.format(folder.path)}") from error
            except POINT_FAULTS as error:
                result = {"error": str(error), "estimators": {}}
                Warnings().add(f"The point {in_words(settings)} failed: {error}")
            about = about | result.pop("about", {})
            result = {k: v for k, v in result.items() if k not in ("witness", "of_capturing")}
            results.append({"settings": settings, "capture": str(path), "error": None} | result)
        analyzer.progress("Points", len(points), len(points))
        # A user's own estimator may no longer be at hand, and a page needs only its description.
        scored = {name: Estimator(name, **traits) for name, traits in about.items()}
        done = Campaign(
            folder.path,
            results,
            resumed,
            scored=scored,
            made_with=folder.made_with,
            presenter=CampaignPresenter(),
        )
        if resumed < len(points) or not (folder.path / "report.html").exists():
            (folder.path / "report.html").unlink(missing_ok=True)  # It comes last, and says "done".
            (folder.path / SIZE_FILE).unlink(missing_ok=True)  # These figures are the page's.
            folder.publish(TABLE, done.to_latex().encode())
            for name, content in campaign_files(done):
                folder.publish(name, content)
        if not has_size(folder.path, size):
            replace_figures(folder.path, pdf_files(done, size), size)
    except KeyboardInterrupt as stop:
        raise KeyboardInterrupt(f"{stop} {RESUME.format(folder.path)}".strip()) from None
    return done
