"""This module gathers the figures of an analysis or a live run, under the names of their files."""

from typing import cast

import numpy as np
from matplotlib.figure import Figure

from analysis.arrivals.beam_scan import is_panel, steering_pairs
from analysis.estimators import LS_BASELINE
from analysis.numerics import RealArray, power
from testbed.receiver.hybrid import HybridReception
from testbed.report import figures, maps, panels
from testbed.report.paper import fitted
from testbed.report.sizes import Size
from testbed.report.style import add_note
from testbed.results.analysis import Analysis
from testbed.results.closeup import Example
from testbed.results.curve import Curve
from testbed.results.live import LiveResult


def user_direction_deg(example: Example) -> RealArray | None:
    """Return the user's azimuth and elevation; None if the user has no one direction.

    On a hybrid array it is the direction of the beam that hears the user best.
    """
    plan = example.plan
    if not plan.dwells:
        return np.array([plan.virtual_user.angle_deg, 0.0]) if plan.virtual_user else None
    heard = cast(HybridReception, example.reception).user_channel.conj()
    grid = maps.MAP_DEG if is_panel(plan.array) else (figures.ANGLES_DEG, 0.0)
    scan = np.reshape(np.broadcast_arrays(*grid), (2, -1))
    beams = np.tensordot(heard, steering_pairs(plan.array, *scan), 1)
    return scan[:, power(beams).sum(axis=1).argmax()]


def _rankings(result: Analysis | LiveResult) -> dict[str, Figure]:
    """Return the figures that have a row for each estimator."""
    drawn = {"throughput": figures.throughput_bars(result)} if result.estimators else {}
    if any(one.bler is not None for one in result.estimators.values()):
        drawn["bler"] = figures.blers(result)
        drawn["goodput"] = figures.throughput_bars(result, "goodput_bps")
    return drawn


def _close_ups(analysis: Analysis, example: Example, size: Size) -> dict[str, Figure]:
    """Return the figures of the first block."""
    user_deg, panel = user_direction_deg(example), is_panel(example.plan.array)
    if panel:
        patterns = maps.beam_patterns(analysis, example, user_deg, size)
    else:
        azimuth = None if user_deg is None else user_deg[0]
        patterns = figures.beam_patterns(analysis, example, azimuth)
    drawn = {"beam-patterns": patterns}
    if analysis.dwells:
        return drawn
    if panel:
        drawn["interference-map"] = maps.interference(analysis, example, size)
    else:
        drawn["angular-spectrum"] = figures.angular_spectrum(analysis, example)
    drawn["eigenvalues"] = figures.eigenvalues(example)
    if any(one.bler is not None for one in analysis.estimators.values()):
        names = list(dict.fromkeys([*figures.leaders(analysis), LS_BASELINE.name]))
        drawn["constellations"] = figures.constellations(example, names, size)
    return drawn


def _finished(
    drawn: dict[str, Figure], result: Analysis | LiveResult, size: Size
) -> dict[str, Figure]:
    note = panels.caveats(result.comparisons, result.emulated)
    return {name: fitted(add_note(figure, note), size) for name, figure in drawn.items()}


def of_live_run(result: LiveResult, size: Size) -> dict[str, Figure]:
    """Return the figures of `replay` or `online`, by name."""
    return _finished(_rankings(result), result, size)


def of_analysis(
    analysis: Analysis, example: Example, curve: Curve, size: Size
) -> dict[str, Figure]:
    """Return the figures of `analyze`, by name."""
    curve_name = "SINR-against-dwells" if analysis.dwells else "throughput-against-T"
    drawn = _rankings(analysis) | {
        curve_name: figures.curves(analysis, curve),
        "SINR-distributions": figures.sinr_distributions(analysis, analysis.leading()),
    }
    return _finished(drawn | _close_ups(analysis, example, size), analysis, size)
