"""This module defines the exceptions that the package raises."""


class CalibrationError(Exception):
    """A reference or a calibration cannot be used. The message names the fix."""


class NoReferenceError(CalibrationError):
    """The reference was not heard."""
