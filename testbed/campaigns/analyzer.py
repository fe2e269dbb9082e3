"""This module analyzes each point of a campaign with the same options."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from analysis.options import listed
from calibration import Calibration
from captures import Capture
from testbed.config.estimators import fingerprint, with_rival
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings
from testbed.headers import what_was_measured
from testbed.procedures.analyze import analyze
from testbed.provenance import file_digest
from testbed.runners.analysis_plan import plan_analysis, settle_options
from testbed.runners.witness import Witness, answering_anew, witness_of_capture
from testbed.version import software

#: What is stored of each estimator, so that a page can be drawn without its code.
TRAITS = ("description", "family", "needs_truth", "needs_neighbours", "colour", "marker")


@dataclass(frozen=True)
class Analyzer:
    """An Analyzer holds the arguments of `analyze` that all the points of a campaign share."""

    options: Mapping[str, Any]
    workers: int
    progress: Progress
    calibration: Calibration | None = None
    against: Any = None

    @property
    def closed_loop_options(self) -> Mapping[str, Any]:
        """Return the options for a hybrid array, which must set the rival's weights too."""
        _, named = settle_options({}, self.options, Warnings())
        if not named or len(with_rival(named, self.against)[0]) == len(named):
            return self.options
        return {**self.options, "estimators": [*listed(self.options["estimators"]), self.against]}

    def plan(self) -> dict[str, Any]:
        """Return what must not change when a campaign resumes."""
        settled, named = settle_options({}, self.options, Warnings())
        named, rival = with_rival(named, self.against)
        code = {one.name: fingerprint(one) if one.family == "user" else "" for one in named}
        given = settled.model_dump(mode="json", include=set(self.options) - {"estimators"})
        given |= {"against": rival.name} if rival else {}
        made = self.calibration and self.calibration.created
        return {"analysis": given | {"estimators": code, "calibration": made}}

    def _witness(self, path: Path) -> Witness:
        """Return how the user's own estimators answer on that capture."""
        quiet = Warnings(logged=False)
        plan = plan_analysis(
            [path], self.calibration, False, self.options, quiet, against=self.against
        )
        return witness_of_capture(plan)

    def why_stale(self, path: Path, result: Mapping[str, Any]) -> str | None:
        """Return why a stored result is not what its capture would give now, or None if it is."""
        record = result.get("made_with", {})
        is_current = record.get("software") == software()
        if not path.exists():
            if result.get("witness") or not is_current:
                raise InputError(
                    f"{path} is gone, and its stored result may be stale. Put it back, or give "
                    "another --out."
                )
            return None
        if not is_current:
            return "it was analyzed by another release"
        if file_digest(path) not in record["inputs"].values():
            return "its capture has changed"
        if result["witness"] and (names := answering_anew(result["witness"], self._witness(path))):
            return f"{' and '.join(names)} now gives other answers"
        return None

    def result(self, path: Path, warnings: Sequence[str], step: str) -> dict[str, Any]:
        """Analyze one point's capture, and return the JSON that is stored for the point.

        warnings: those of the capturing. step: names the point in the progress display.
        """

        def progress(task: str, done: float, total: float) -> None:
            self.progress(f"{step}: {task.lower()}", done, total)

        options: dict[str, Any] = {"calibration": self.calibration, **self.options}
        found = analyze(
            path, against=self.against, workers=self.workers, progress=progress, **options
        )
        with Capture(path) as stored:
            rig = what_was_measured(stored.header)
        about = {
            name: {trait: getattr(found.scored[name], trait) for trait in TRAITS}
            for name in found.estimators
        }
        extras: dict[str, Any] = {
            "rig": rig,
            "about": about,
            "contests": list(map(asdict, found.contests)),
            "warnings": [*warnings, *found.warnings],
        }
        has_own = any(one.family == "user" for one in found.scored.values())
        extras |= {"witness": self._witness(path) if has_own else {}, "of_capturing": warnings}
        return dict(json.loads(json.dumps(found.to_json() | extras), parse_constant=lambda _: None))
