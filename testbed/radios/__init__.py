"""The back ends connect the testbed to radios.

The names below are what a lab needs to add its own: see `testbed docs radios`.
"""

from testbed.radios.base import (
    Beamformer,
    Burst,
    Radio,
    RadioFaultError,
    RadioRequest,
    RadioState,
    Transmission,
)
from testbed.radios.conformance import check_conformance

__all__ = [
    "Beamformer",
    "Burst",
    "Radio",
    "RadioFaultError",
    "RadioRequest",
    "RadioState",
    "Transmission",
    "check_conformance",
]
