"""Array calibration. The names below are public; the modules behind them are not."""

from calibration.errors import CalibrationError
from calibration.measure import measure
from calibration.model import Calibration, Setup
from calibration.storage import load

__all__ = ["Calibration", "CalibrationError", "Setup", "load", "measure"]
