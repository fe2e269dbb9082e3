"""This module holds the result of a sweep, and gives it as JSON, as CSV and as tables."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from analysis.performance.scenes import Scenes
from testbed.config.options import IDEAL, as_flags
from testbed.config.sweep import SweepSettings
from testbed.results.leads import lead_in_words
from testbed.results.result import Comparison, Result
from testbed.results.summary import EstimatorResult
from testbed.results.sweep_point import LAST_COLUMNS, SweepPoint
from testbed.results.tables import Rows, across_points
from testbed.wording import plus_minus, value_in_words, with_interval_ends

#: What each option that may be varied is called in tables and on axes, and its unit.
LABELS = {
    "rot_db": ("ROT", "dB"),
    "snapshots": ("T", ""),
    "user_snr_db": ("user's SNR", "dB"),
    "element_error_deg": ("element error", "degrees"),
    "noise_error_db": ("error of the noise power", "dB"),
    "delay_spread_s": ("delay spread", "s"),
    "antennas": ("antennas of each interferer", ""),
    "users": ("users in each cell", ""),
    "mcs": ("MCS", ""),
}


def label_of(option: str) -> tuple[str, str]:
    """Return an option's name in words, and its unit."""
    return LABELS.get(option, (option.replace("_", " "), ""))


def axis_label(option: str) -> str:
    """Return an option's name with its unit, such as "User's SNR (dB)"."""
    name, unit = ("Snapshots T", "") if option == "snapshots" else label_of(option)
    return name[0].upper() + name[1:] + (f" ({unit})" if unit else "")


def setting_in_words(option: str, value: object) -> str:
    """Return text such as "ROT 10 dB" or "T = 4"."""
    name, unit = label_of(option)
    return f"{name} {value_in_words(value)} {unit}" if unit else f"{name} = {value_in_words(value)}"


def place_in_words(settings: Mapping[str, Any]) -> str:
    """Return a point's settings, such as "ROT 10 dB and T = 4"."""
    *others, last = (setting_in_words(*pair) for pair in settings.items())
    return f"{', '.join(others)} and {last}" if others else last


@dataclass(frozen=True)
class Sweep(Result):
    """This is the `Result` of `sweep`.

    cells: the JSON of each point, which is one ROT and one T. time_ms: each estimator's, at each.
    resumed: how many points an earlier run had done.
    words: what names each estimator on the command line.
    coding: how the frames were coded, in words. It is empty if the trials were ideal.
    varied: the values of the option that is varied beside the ROT and T, if one is. `settings` has
        the first of them, and each point its own.
    """

    folder: Path
    settings: SweepSettings
    cells: Sequence[SweepPoint]
    time_ms: Sequence[dict[str, float]]
    resumed: int
    words: Mapping[str, str] = field(repr=False, compare=False)
    coding: str = field(repr=False, compare=False)
    varied: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        return [
            Comparison(
                {
                    name: EstimatorResult.from_json(
                        figures | {"best_baseline": figures["lead_is_over"], "time_ms": times[name]}
                    )
                    for name, figures in point["estimators"].items()
                },
                {key: point[key] for key in (*self.varied, "rot_db", "snapshots")},
                Scenes.apart(self.settings.trials),
                self.settings.against,
                point["rot_db"],
                point["optimal_rate"],
            )
            for point, times in zip(self.cells, self.time_ms, strict=True)
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "settings": self.made_with["options"],
            "cells": list(self.cells),
            "time_ms": list(self.time_ms),
            "made_with": self.made_with,
        }

    def _csv_rows(self) -> Iterator[dict[str, Any]]:
        rows = [
            {"estimator": name}
            | with_interval_ends(
                {k: v for k, v in point.items() if k not in ("estimators", "warnings")} | figures
            )
            for point in self.cells
            for name, figures in point["estimators"].items()
        ]
        columns = dict.fromkeys(key for row in rows for key in row if key not in LAST_COLUMNS)
        return (columns | row for row in rows)

    @property
    def command(self) -> str:
        """Return a command line that repeats the sweep, and depends on no default."""
        settings = self.settings
        values = settings.model_dump() | {"estimators": tuple(self.words.values()), **self.varied}
        values |= {"against": self.words.get(settings.against or "")}
        values |= {"estimate_paths": settings.estimate_paths or None}
        unused = ["rot_db", "snapshots"] if settings.paper else ["paper"]
        unused += settings.idle_waveform_options
        unused += (
            ["elements"]
            if self.varied.keys() & {"panel", "channel", "array"}
            and (settings.panel or settings.files)
            else []
        )
        unused += ["waveform"] if settings.waveform == IDEAL else []
        return shlex.join(["testbed", "sweep", *as_flags(values | dict.fromkeys(unused))])

    def leads(self) -> list[str]:
        """Say how the estimators compare with a named rival, and the user's own with baselines."""
        lines = []
        for point in self.comparisons:
            place = f"At {place_in_words(point.settings)}"
            for name, one in point.estimators.items():
                if self.scored[name].family == "user" and one.lead_over_best_baseline_ci:
                    lead = lead_in_words(one.lead_over_best_baseline_ci, point.names_winners)
                    lines.append(f"{place}, {name} against {one.best_baseline}: {lead} bit/s/Hz.")
            if text := point.leads_over_rival():
                lines.append(f"{place}: {text}")
        return lines

    @property
    def condition(self) -> str:
        """Say what PBCE is told that it would not know on a capture; nothing if there is none."""
        counts = any(one.projects and one.finds_angles for one in self.scored.values())
        if not (counts and self.settings.tells_true_paths) or "paths" in self.varied:
            return ""
        number = (
            "" if self.varied.keys() & {"interferers", "rays"} else f", {self.settings.path_count}"
        )
        return f"PBCE is told the true number of paths{number}"

    def tables(self, columns: int = 6) -> list[Rows]:
        """Return the throughputs in % of the perfect-knowledge rate, a few points to a table."""
        whole = []
        for start, rows in in_tables(self, columns, _throughput_share).items():
            points = self.cells[start : start + columns]
            optimal = ("100% in bit/s/Hz", *(f"{one['optimal_rate']:.2f}" for one in points))
            whole.append([*rows, *_best_baselines(points), optimal])
        return whole

    @property
    def legend(self) -> str:
        """Return the text that explains `tables`."""
        text = (
            "Each figure is a throughput, in % of the rate that perfect knowledge would give (the "
            f"last row), ± the wider side of its 95% interval. Each column is from "
            f"{self.settings.trials} trials. Every baseline was scored, to find the best."
        )
        if self.condition:
            text += f" {self.condition}, which nobody knows on a capture; see --estimate-paths."
        return f"{text} {self.tunings_in_words()}".strip()


def in_tables(
    sweep: Sweep, columns: int, text: Callable[[Comparison, EstimatorResult], str]
) -> dict[int, Rows]:
    """Return one figure of each estimator, in tables of so many points, by their first points."""
    tables = {}
    for start in range(0, len(sweep.comparisons), columns):
        points = sweep.comparisons[start : start + columns]
        headings = (
            "\n".join(
                [
                    *(value_in_words(one.settings[key]) for key in sweep.varied),
                    "{rot_db:g} dB\nT = {snapshots}".format_map(one.settings),
                ]
            )
            for one in points
        )
        names = "".join(f"{axis_label(key)}\n" for key in sweep.varied) + "ROT\nsnapshots"
        tables[start] = [(names, *headings), *across_points(points, sweep.names, text)]
    return tables


def _share(throughput: float, interval: Sequence[float] | None, optimal_rate: float) -> str:
    """Return a throughput and its interval as text, in % of the perfect-knowledge rate."""
    percent = 100 / optimal_rate
    return plus_minus(percent * throughput, [percent * end for end in interval or ()], 0)


def _throughput_share(point: Comparison, one: EstimatorResult) -> str:
    return _share(one.throughput, one.throughput_ci, point.bound_rate or 1)


def _best_baselines(points: Sequence[SweepPoint]) -> Iterator[tuple[str, ...]]:
    """Yield the rows that give the best baseline's throughput and name at each point."""
    for key, label in (("best_baseline", "best baseline"), ("best_pooled_baseline", "best pooled")):
        if all(key in point for point in points):
            figure = f"{key}_throughput"
            yield label, *(_share(p[figure], p[f"{figure}_ci"], p["optimal_rate"]) for p in points)
            yield "  which is", *(point[key].removesuffix("-pooled") for point in points)
