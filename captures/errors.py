"""These errors say what went wrong with a capture. Each message names the cause and the fix."""


class CaptureError(Exception):
    """A CaptureError means that a file cannot be read, or written, as asked."""


class DamagedFrameError(CaptureError):
    """A DamagedFrameError means that one frame fails its checksum. The others may be sound."""


class StorageError(CaptureError):
    """A StorageError means that the disk failed or is full, which is no fault of the input."""
