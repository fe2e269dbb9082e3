"""A finished sweep: as JSON, as CSV and as a table."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from analysis.estimators import PRINTED
from analysis.estimators.interface import Estimator
from analysis.performance.scenes import Scenes
from testbed.config.options import as_flags
from testbed.config.sweep import SweepSettings
from testbed.report import families
from testbed.results.leads import lead_in_words, leads_over, worth_having
from testbed.results.sweep_cell import Cell
from testbed.wording import as_csv, plus_minus, with_interval_ends


@dataclass(frozen=True)
class Sweep:
    """cells: one for each ROT and T, as in the JSON. resumed: how many an earlier run had done."""

    folder: Path
    settings: SweepSettings
    cells: Sequence[Cell]
    time_ms: Sequence[dict[str, float]]
    resumed: int
    _named: Mapping[Estimator, str] = field(repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        settings = self.settings.model_dump(mode="json")
        return {"settings": settings, "cells": list(self.cells), "time_ms": list(self.time_ms)}

    @property
    def command(self) -> str:
        values = self.settings.model_dump() | {"estimators": tuple(self._named.values())}
        words = {one.name: word for one, word in self._named.items()}
        values |= {"against": words.get(self.settings.against or "")}
        values |= {"estimate_paths": self.settings.estimate_paths or None}
        unused: tuple[str, ...] = ("rot_db", "snapshots") if self.settings.paper else ("paper",)
        unused += ("waveform", "mcs", "mcs_table") * (self.settings.waveform != "nr")
        return shlex.join(["testbed", "sweep", *as_flags(values | dict.fromkeys(unused))])

    @property
    def _groups(self) -> list[families.Group]:
        return families.grouped(one for one in self._named if not one.name.endswith(PRINTED))

    def leads(self) -> list[str]:
        """How the estimators compare with a named rival, and the user's own with the baselines."""
        trusted, rival, lines = Scenes.apart(self.settings.trials).enough, self.settings.against, []
        for cell in self.cells:
            place = f"At ROT {cell['rot_db']:g} dB and T = {cell['snapshots']}"
            for name in (one.name for one in self._named if one.family == "user"):
                figures = cell["estimators"][name]
                lead = lead_in_words(figures["lead_over_best_baseline_ci"], trusted)
                lines.append(f"{place}, {name} against {figures['lead_is_over']}: {lead} bit/s/Hz.")
            leads = {n: one.get("lead_over_rival_ci") for n, one in cell["estimators"].items()}
            if text := leads_over(rival, leads, trusted):
                lines.append(f"{place}: {text}")
        return lines

    def _worth(self) -> list[str]:
        """Where T was varied: up to which T each leading method is worth having."""
        counts = {cell["snapshots"] for cell in self.cells}
        if len(counts) < 3 or not Scenes.apart(self.settings.trials).enough:
            return []
        rivals = {one.name for one in self._named if one.is_yardstick or one.needs_truth}
        return [
            f"At ROT {rot_db:g} dB, "
            + worth_having(
                name,
                {
                    cell["snapshots"]: cell["estimators"][name]["lead_over_best_baseline_ci"]
                    for cell in self.cells
                    if cell["rot_db"] == rot_db
                },
            )
            for rot_db in dict.fromkeys(cell["rot_db"] for cell in self.cells)
            for name in self._leading()
            if name not in rivals and not name.endswith(PRINTED)
        ]

    def _leading(self) -> list[str]:
        """The few estimators that plots and sentences lead with, with their printed forms."""
        shares = {
            one.name: sum(
                cell["estimators"][one.name]["throughput"] / cell["optimal_rate"]
                for cell in self.cells
            )
            for one in self._named
        }
        few = families.featured((e for e in self._named if not e.name.endswith(PRINTED)), shares)
        return [name for name in shares if name.removesuffix(PRINTED) in few]

    @property
    def _condition(self) -> str:
        """What PBCE is told that it would not know on a capture; empty if there is nothing."""
        counts = any(one.projects and one.finds_angles for one in self._named)
        if not (counts and self.settings.tells_true_paths):
            return ""
        return f"PBCE is told the true number of paths, {self.settings.path_count}"

    def to_csv(self) -> str:
        return as_csv(
            [
                {"estimator": name}
                | with_interval_ends({k: v for k, v in cell.items() if k != "estimators"} | figures)
                for cell in self.cells
                for name, figures in cell["estimators"].items()
            ]
        )

    def _tables(
        self, entry: Callable[[Cell, str], str], columns: int
    ) -> Iterator[tuple[Sequence[Cell], list[tuple[str, ...]]]]:
        """A few cells to a table: the cells, and the rows."""
        for start in range(0, len(self.cells), columns):
            cells = self.cells[start : start + columns]
            headings = (
                "ROT\nsnapshots",
                *(f"{c['rot_db']:g} dB\nT = {c['snapshots']}" for c in cells),
            )
            rows = [(n, *(entry(cell, n) for cell in cells)) for n in cells[0]["estimators"]]
            yield cells, [headings, *rows]

    def tables(self, columns: int = 6) -> list[list[tuple[str, ...]]]:
        """Throughput in % of the perfect-knowledge rate, a few cells to a table."""

        def share(cell: Cell, figures: Cell, key: str = "throughput") -> str:
            percent = 100 / cell["optimal_rate"]
            return plus_minus(
                percent * figures[key], [percent * x for x in figures[f"{key}_ci"]], 0
            )

        def best(cells: Sequence[Cell]) -> Iterator[tuple[str, ...]]:
            for key in ("best_baseline", "best_pooled_baseline"):
                if key in cells[0]:
                    figures = (share(cell, cell, f"{key}_throughput") for cell in cells)
                    yield key.replace("_", " ").replace("pooled baseline", "pooled"), *figures
                    yield "  which is", *(cell[key].removesuffix("-pooled") for cell in cells)

        return [
            [
                *rows,
                *best(cells),
                ("100% in bit/s/Hz", *(f"{c['optimal_rate']:.2f}" for c in cells)),
            ]
            for cells, rows in self._tables(
                lambda c, name: share(c, c["estimators"][name]), columns
            )
        ]

    def _bler_tables(self, columns: int = 6) -> list[list[tuple[str, ...]]]:
        if self.settings.waveform != "nr":
            return []
        tables = self._tables(lambda cell, n: f"{cell['estimators'][n]['bler']:.1%}", columns)
        return [rows for _, rows in tables]

    @property
    def _bler_legend(self) -> str:
        return (
            f"BLER: the share of slots whose CRC fails, at MCS {self.settings.mcs} of table "
            f"{self.settings.mcs_table}."
        )

    @property
    def legend(self) -> str:
        text = (
            "Each figure is a throughput, in % of the rate that perfect knowledge would give (the "
            f"last row), ± the wider side of its 95% interval. Each column is from "
            f"{self.settings.trials} trials. Every baseline was scored, to find the best."
        )
        if self._condition:
            text += f" {self._condition}, which nobody knows on a capture; see --estimate-paths."
        return text
