"""This module holds an estimate's power to what the snapshots show."""

#: Less than this of what was seen would make its nulls too shallow.
LEAST_SHARE = 0.4


def share_of_seen(seen: float, hedge: float, measured: float) -> float:
    """Return the factor on the seen interference with which the whole has the measured power.

    An estimator adds a hedge against interferers that it has not seen. Their power has to come out
    of the rest, or the matrix is wrong as a covariance. It is taken from what was seen, since that
    is strong, and its nulls hardly depend on its level.

    All three are interference powers, in the same units.
    """
    return min(max((measured - hedge) / seen, LEAST_SHARE), 1.0) if seen > 0 else 1.0
