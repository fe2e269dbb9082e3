"""The name and version that go into every file."""

from importlib import metadata


def software() -> str:
    try:
        return f"sdr-testbed {metadata.version('sdr-testbed')}"
    except metadata.PackageNotFoundError:
        return "sdr-testbed (not installed)"
