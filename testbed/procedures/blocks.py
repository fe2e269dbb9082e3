"""This module gives a stored capture block by block, for work of the user's own."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from analysis.options import takes
from calibration import Calibration
from testbed.config.options import AnalysisOptions
from testbed.feedback import Warnings
from testbed.files import PathLike, as_calibration
from testbed.recordings.blocks import Block, blocks_of
from testbed.runners.analysis_plan import plan_analysis


@takes(AnalysisOptions)
def blocks(
    capture: PathLike,
    *,
    calibration: Calibration | PathLike | None = None,
    force: bool = False,
    whiten: bool = False,
    **options: Any,
) -> Iterator[Block]:
    """Yield the blocks that `analyze` scores with the same arguments, one at a time.

    whiten: give them in the units that an estimator gets, with a noise power of 1 on each element.
    """
    known = as_calibration(calibration)
    (plan,) = plan_analysis([Path(capture)], known, force, options, Warnings()).captures
    yield from blocks_of(plan, whiten)
