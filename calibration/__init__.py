"""Array calibration. The names below are public; the modules behind them are not."""

from calibration.array.combine import combine_angles
from calibration.channels.measure import measure
from calibration.errors import CalibrationError
from calibration.manifold import Placement, Setup
from calibration.model import Calibration
from calibration.storage import load
from calibration.tables.reading import load_table

__all__ = [
    "Calibration",
    "CalibrationError",
    "Placement",
    "Setup",
    "combine_angles",
    "load",
    "load_table",
    "measure",
]
