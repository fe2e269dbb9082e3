"""This module holds the leading estimators' figures against T, or a hybrid array's dwells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Point:
    """A Point is one value of a curve: a throughput in bit/s/Hz, or a hybrid array's SINR in dB.

    low, high: the 95% interval. Both are the value itself where there is none.
    """

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Curve:
    """A Curve shows how each leading estimator's figure changes with T, or with the dwells.

    points: by estimator, and then by T or by the number of dwells.
    own: the T, or the dwells, of the table. The point there is the table's figure.
    sample: None if every point is from all the frames. Otherwise the others are the table's figure
        plus the change that was seen on so many blocks, the same ones at each point.
    worth: for each estimator that is no baseline, a sentence on up to which T it is worth having.
    """

    points: Mapping[str, Mapping[int, Point]]
    own: int
    sample: int | None
    worth: Sequence[str] = ()
