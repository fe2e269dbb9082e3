"""This package calibrates an array from recordings of a reference signal.

The names below are public; the modules behind them are not. `model` says what a calibration is and
applies it, `storage` keeps it in a file, and `tracking` follows its drift. `setup`, `placement` and
`manifold` describe the array, where the reference is, and how the array responds to it. A
calibration is made by `channels` from one reference, by `array` from several angles, and by
`hybrid` through analog weights. `tables` adds an array's measured responses.
"""

from calibration.array.combine import combine_angles
from calibration.channels.measure import measure
from calibration.errors import CalibrationError
from calibration.model import Calibration
from calibration.placement import Placement
from calibration.setup import Setup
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
