"""This module defines the one exception that the package raises."""


class AnalysisError(ValueError):
    """No estimate can be made from the arguments given. The message names the fix."""
