"""This package is the capture format. The names below are public, and its modules are not."""

from captures.errors import CaptureError
from captures.layout import Frame, Header
from captures.reader import Capture

__all__ = ["Capture", "CaptureError", "Frame", "Header"]
