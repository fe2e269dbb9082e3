"""A finished campaign: as JSON, as CSV and as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from analysis.estimators.interface import Estimator
from analysis.performance.scenes import Scenes
from testbed.config.campaign import in_words
from testbed.report.families import featured
from testbed.report.table import evidence_columns
from testbed.results.leads import leads_over, scenes_in_words
from testbed.wording import as_csv, plus_minus, value_in_words, with_interval_ends


@dataclass(frozen=True)
class Campaign:
    """points: as in the JSON. Each has its `settings`, its `capture`, and the keys of an analysis.

    A point that failed has an `error`, and no `estimators`.
    resumed: how many points an earlier run had finished.
    """

    folder: Path
    points: Sequence[Mapping[str, Any]]
    resumed: int
    # Of each estimator: the fields of its `Estimator` that say what it is.
    _about: Mapping[str, Mapping[str, Any]] = field(repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        return {"folder": str(self.folder), "resumed": self.resumed, "points": list(self.points)}

    @property
    def failures(self) -> list[str]:
        failed = (point for point in self.points if point["error"])
        return [f"The point {in_words(one['settings'])} failed: {one['error']}" for one in failed]

    @property
    def _finished(self) -> list[Mapping[str, Any]]:
        return [point for point in self.points if not point["error"]]

    def _leaders(self) -> list[str]:
        totals = {
            name: sum(
                one["estimators"].get(name, {}).get("throughput", 0) for one in self._finished
            )
            for name in self._about
        }
        return featured(self._estimators, totals)

    @property
    def _estimators(self) -> list[Estimator]:
        """As far as a page needs them. A user's own may no longer be at hand."""
        return [Estimator(name, **about) for name, about in self._about.items()]

    def _cells(self, names: Sequence[str]) -> list[tuple[str, ...]]:
        def throughput(figures: Mapping[str, Any] | None) -> str:
            if figures is None:
                return "-"
            mean, interval = figures["throughput"], figures["throughput_ci"]
            return plus_minus(mean, interval)

        def rot(point: Mapping[str, Any]) -> str:
            if point["error"]:
                return "failed"
            return "-" if point["rot_db"] is None else f"{point['rot_db']:z.1f}"

        keys = (key.rpartition(".")[2] for key in self.points[0]["settings"])
        return [(*keys, "ROT found", *names)] + [
            (
                *map(value_in_words, point["settings"].values()),
                rot(point),
                *(throughput(point["estimators"].get(name)) for name in names),
            )
            for point in self.points
        ]

    def _decoded_cells(self, names: Sequence[str]) -> list[tuple[str, ...]]:
        """Empty unless the waveform carries bits."""
        rows = [
            (
                *map(value_in_words, point["settings"].values()),
                name,
                f"{one['bler']:.1%}",
                f"{one['goodput_bps'] / 1e6:.2f}",
            )
            for point in self._finished
            for name in names
            if "bler" in (one := point["estimators"].get(name, {}))
        ]
        keys = (key.rpartition(".")[2] for key in self.points[0]["settings"])
        return [(*keys, "estimator", "BLER", "decoded Mbit/s"), *rows] if rows else []

    @property
    def _rigs(self) -> list[str]:
        """What was measured at the first point; and which are emulated, if only some are."""
        finished = self._finished
        emulated = [in_words(point["settings"]) for point in finished if point["emulated"]]
        mixed = [f"Emulated, and not from a real radio: {'; '.join(emulated)}."]
        return [one["rig"] for one in finished[:1]] + mixed * (0 < len(emulated) < len(finished))

    @property
    def _legend(self) -> str:
        figures = (one for point in self._finished for one in point["estimators"].values())
        return (
            "Throughput in bit/s/Hz, ± the 95% interval. ROT is the interference's power over the "
            "noise on one element, in dB, as found in each capture."
            + " Some figures are predicted, since their weights were never loaded."
            * any(one["basis"] != "measured" for one in figures)
        )

    @property
    def _notes(self) -> list[str]:
        """What qualifies each point's figures. Points of an earlier release have none of it."""
        notes: dict[str, list[str]] = {}
        for point in (one for one in self._finished if "scenes" in one):
            scenes, ample = Scenes(**point["scenes"]), point["all_snapshots"]
            leads = {
                name: one.get("lead_over_rival_ci") for name, one in point["estimators"].items()
            }
            unused = (
                f"With all {point['snapshots_available']} snapshots in place of "
                f"{point['snapshots']}, {ample['estimator']} gives {ample['throughput']:.2f}."
            )
            for note in (
                unused if point["snapshots_available"] > point["snapshots"] else "",
                leads_over(point["rival"], leads, scenes.enough),
                scenes_in_words(scenes),
            ):
                notes.setdefault(note, []).append(in_words(point["settings"]))
        everywhere = len(self._finished)
        return [
            note if len(places) == everywhere else f"At {'; '.join(places)}: {note}"
            for note, places in notes.items()
            if note
        ]

    def to_csv(self) -> str:
        """A row for each point and estimator."""
        rows = []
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
                rows.append(row | (evidence_columns(point) if "scenes" in point else {}))
        return as_csv(rows)
