"""A channel model must be found by any usual spelling of its name."""

from pathlib import Path

import pytest

from analysis.errors import AnalysisError
from analysis.simulation.channels import channel_name


def test_channels_are_named_as_people_write_them():
    names = [*map(channel_name, ["CDL-C", " cdl_a", "Rays", Path("My Paths.MAT")])]
    assert names == ["cdl-c", "cdl-a", "rays", "My Paths.MAT"]
    with pytest.raises(AnalysisError, match="cdl-e"):
        channel_name("cdl-f")
