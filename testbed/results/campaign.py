"""This module holds the result of a campaign, and gives it as JSON and as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from analysis.performance.scenes import Scenes
from testbed.config.campaign import in_words
from testbed.results.analysis import evidence_columns
from testbed.results.result import Comparison, Result
from testbed.results.summary import EstimatorResult
from testbed.wording import value_in_words, with_interval_ends


@dataclass(frozen=True)
class Campaign(Result):
    """This is the `Result` of `campaign` and `campaign_from`.

    points: as in the JSON. Each has its `settings`, its `capture`, and the keys of an analysis.
        A point that failed has an `error`, and no `estimators`.
    resumed: how many points an earlier run had finished.
    """

    folder: Path
    points: Sequence[Mapping[str, Any]]
    resumed: int

    @cached_property
    def comparisons(self) -> list[Comparison]:
        return [
            Comparison(
                {name: EstimatorResult.from_json(one) for name, one in point["estimators"].items()},
                point["settings"],
                Scenes(**point["scenes"]) if "scenes" in point else None,  # Release 0.2 has none.
                point.get("rival"),
                point.get("rot_db"),
                error=point["error"],
            )
            for point in self.points
        ]

    def to_json(self) -> dict[str, Any]:
        figures = {"folder": str(self.folder), "resumed": self.resumed, "points": list(self.points)}
        return figures | {"made_with": self.made_with}

    @property
    def failures(self) -> list[str]:
        """Return a sentence for each point that failed."""
        failed = (one for one in self.comparisons if one.error)
        return [f"The point {in_words(one.settings)} failed: {one.error}" for one in failed]

    @property
    def finished(self) -> list[Mapping[str, Any]]:
        """Return the JSON of each point that did not fail."""
        return [point for point in self.points if not point["error"]]

    def _csv_rows(self) -> Iterator[dict[str, Any]]:
        for point in self.points:
            shared = {key: point.get(key) for key in ("rot_db", "rot_db_ci", "emulated")}
            for name, figures in (point["estimators"] or {"": {}}).items():
                row = {
                    k: value_in_words(v) if isinstance(v, list) else v
                    for k, v in point["settings"].items()
                }
                numbers = with_interval_ends({"estimator": name} | shared | figures)
                row |= {k: v for k, v in numbers.items() if not isinstance(v, list)}
                row |= {"capture": point["capture"], "error": point["error"]}
                yield row | (evidence_columns(point) if "scenes" in point else {})
