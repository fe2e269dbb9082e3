"""This module runs the whole path on the emulated rig: it calibrates, captures and analyzes."""

import itertools
from pathlib import Path

from analysis.compile_ahead import compile_ahead
from analysis.estimators import BUILT_IN
from captures.files import check_new
from testbed.config.presets import write_preset
from testbed.config.reading import load_config
from testbed.errors import InputError
from testbed.feedback import Progress, no_progress
from testbed.files import PathLike
from testbed.procedures.analyze import analyze
from testbed.procedures.calibrate import calibrate
from testbed.procedures.capture import capture
from testbed.results.analysis import Analysis

#: The seed is fixed, so that the demo gives the same figures every time.
SEED = 1
FRAMES = 80
REPORT = "report.html"


def free_folder() -> Path:
    """Return testbed-demo, or the first of testbed-demo-2, -3... that does not exist."""
    numbered = (f"testbed-demo-{number}" for number in itertools.count(2))
    return next(p for p in map(Path, itertools.chain(["testbed-demo"], numbered)) if not p.exists())


def demo(out: PathLike, *, workers: int = 1, progress: Progress = no_progress) -> Analysis:
    """Write a configuration, a calibration, a capture, a report and a CSV file into a folder."""
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}.") from error
    names = ("testbed.toml", "cal.h5", "run.h5", REPORT, "results.csv")
    settings, calibration, run, report, csv = (folder / name for name in names)
    for name in names:
        check_new(folder / name)
    compile_ahead(BUILT_IN.values())
    write_preset(settings)
    config = load_config(settings)
    calibrate(config, calibration)
    capture(config, run, calibration=calibration, frames=FRAMES, seed=SEED, progress=progress)
    return analyze(run, report=report, csv=csv, workers=workers, progress=progress)
