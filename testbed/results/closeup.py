"""This module holds the one frame whose spectrum, beam patterns and eigenvalues a report draws."""

from dataclasses import dataclass

from testbed.receiver.plan import ReceiverPlan
from testbed.receiver.receiver import FrameScore
from testbed.receiver.reception import Reception


@dataclass(frozen=True)
class Example:
    """An Example is the first usable frame of the first capture, with its scores.

    It is chosen by its place, and not by its result.

    longer: the same frame with all the snapshots that it has.
    """

    plan: ReceiverPlan
    reception: Reception
    longer: Reception
    score: FrameScore
