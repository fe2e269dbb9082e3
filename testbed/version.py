"""This module gives the name and version that go into every file."""

from importlib import metadata


def software() -> str:
    """Return "sdr-testbed" and its installed version."""
    try:
        return f"sdr-testbed {metadata.version('sdr-testbed')}"
    except metadata.PackageNotFoundError:
        return "sdr-testbed (not installed)"
