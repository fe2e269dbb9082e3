"""The back ends. The names below are what a lab needs to add its own: see docs/radios.md."""

from testbed.radios.base import Beamformer, Burst, Radio, RadioFaultError, RadioRequest, RadioState
from testbed.radios.conformance import check_conformance

__all__ = [
    "Beamformer",
    "Burst",
    "Radio",
    "RadioFaultError",
    "RadioRequest",
    "RadioState",
    "check_conformance",
]
