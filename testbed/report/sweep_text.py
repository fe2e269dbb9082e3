"""This module words what the terminal and the page say of a sweep, beside its main table."""

from analysis.estimators import PRINTED
from testbed.results.leads import worth_having
from testbed.results.result import Comparison
from testbed.results.sweep import Sweep, in_tables, place_in_words
from testbed.results.tables import BLER, Rows

#: Fewer values of T than this show no trend.
LEAST_VALUES_OF_T = 3


def worth(sweep: Sweep) -> list[str]:
    """Say up to which T each leading estimator is worth having, if T was varied."""
    points = sweep.comparisons
    counts = {point.settings["snapshots"] for point in points}
    if len(counts) < LEAST_VALUES_OF_T or not points[0].names_winners:
        return []
    rivals = {name for name, one in sweep.scored.items() if one.is_baseline or one.needs_truth}
    curves: dict[str, list[Comparison]] = {}
    for point in points:
        held = {key: value for key, value in point.settings.items() if key != "snapshots"}
        curves.setdefault(place_in_words(held), []).append(point)
    return [
        f"At {place}, "
        + worth_having(
            name,
            {
                one.settings["snapshots"]: one.estimators[name].lead_over_best_baseline_ci
                for one in curve
            },
        )
        for place, curve in curves.items()
        for name in sweep.leading()
        if name not in rivals and not name.endswith(PRINTED)
    ]


def bler_tables(sweep: Sweep, columns: int = 6) -> list[Rows]:
    """Return the block error rates, a few points to a table; none if nothing was decoded."""
    if not sweep.coding:
        return []
    return list(in_tables(sweep, columns, lambda _, one: BLER.text(one)).values())


def bler_legend(sweep: Sweep) -> str:
    """Return the text that explains `bler_tables`."""
    coding = "each point's MCS" if sweep.varied.keys() & {"mcs", "mcs_table"} else sweep.coding
    return f"BLER: the share of slots whose CRC fails, at {coding}."
