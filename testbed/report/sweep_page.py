"""This module makes the HTML page of a sweep."""

from collections.abc import Sequence

from testbed.report import answer_figures, html, sweep_text
from testbed.results.sweep import Sweep


def render_sweep_page(sweep: Sweep, figures: Sequence[html.Picture]) -> str:
    """Return the whole page as HTML. The figures are those that fold away."""
    bounds = [one.bound_rate for one in sweep.comparisons]
    opening = answer_figures.over_points(sweep, bounds)
    return html.render("sweep", sweep=sweep, text=sweep_text, opening=opening, figures=figures)
