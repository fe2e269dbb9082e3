"""One frame close up, for the report's spectrum, beam patterns and eigenvalues."""

from dataclasses import dataclass

from testbed.receiver.plan import ReceiverPlan
from testbed.receiver.receiver import FrameScore
from testbed.receiver.reception import Reception


@dataclass(frozen=True)
class Example:
    """The first frame of the first capture. It is chosen by its place, and not by its result.

    longer: the same frame with all the snapshots that it has.
    """

    setup: ReceiverPlan
    reception: Reception
    longer: Reception
    score: FrameScore
