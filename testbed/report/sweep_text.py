"""This module words what the terminal and the page say of a sweep, beside its main table."""

from collections.abc import Sequence

from analysis.estimators import PRINTED
from testbed.report import answer as answers
from testbed.results import tables
from testbed.results.leads import worth_having
from testbed.results.result import Comparison
from testbed.results.sweep import Sweep, in_tables, label_of, place_in_words, share_of_bound
from testbed.results.tables import BLER, Rows
from testbed.wording import value_in_words

#: Fewer values of T than this show no trend.
LEAST_VALUES_OF_T = 3


def answer(sweep: Sweep) -> str:
    """Return the sentence or two that open the page and the screen."""
    told = ", where PBCE is told the true number of paths" if sweep.condition else ""
    return answers.answer(sweep, f"In this simulation{told}")


def short_rows(sweep: Sweep) -> Rows:
    """Return the short table: at each point, the outcome and the few leading throughputs."""
    points = sweep.comparisons
    columns = [
        ("\n".join(filter(None, label_of(key))), *(value_in_words(p.settings[key]) for p in points))
        for key in points[0].settings
    ]
    columns += tables.short_columns(sweep, share_of_bound)
    bound = ("bound\nbit/s/Hz", *(f"{one.bound_rate:.2f}" for one in points))
    return tables.short_rows([*columns, bound])


def short_legend(sweep: Sweep) -> str:
    """Return the text that explains `short_rows`."""
    return (
        "Throughput in % of the bound, which is perfect knowledge, ± the 95% interval from "
        f"{sweep.settings.trials} trials. ROT is the interference over the noise, and T the "
        f"snapshots. {tables.short_legend(sweep)}"
    ).strip()


def warnings(sweep: Sweep) -> list[str]:
    """Return each different warning of the points."""
    return list(dict.fromkeys(text for one in sweep.cells for text in one.get("warnings", ())))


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


def bler_tables(sweep: Sweep, columns: int = 6, shown: Sequence[str] = ()) -> list[Rows]:
    """Return the block error rates, a few points to a table; none if nothing was decoded."""
    if not sweep.coding:
        return []
    return list(in_tables(sweep, columns, lambda _, one: BLER.text(one), shown).values())


def bler_legend(sweep: Sweep) -> str:
    """Return the text that explains `bler_tables`."""
    coding = "each point's MCS" if sweep.varied.keys() & {"mcs", "mcs_table"} else sweep.coding
    return f"BLER: the share of slots whose CRC fails, at {coding}."
